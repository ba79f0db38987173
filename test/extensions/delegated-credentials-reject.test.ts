import { createPrivateKey, generateKeyPairSync, X509Certificate } from 'node:crypto';
import { suite } from 'uvu';
import * as assert from 'uvu/assert';
import { DELEGATION_USAGE, delegatedCredentials } from '../../src/extensions/delegated-credentials/index.ts';
import { connect, shake, testServer } from '../support/link.ts';
import { forge, p256, sender } from './delegated-credentials-forge.ts';
import {
  askAgain,
  assertRefused,
  certify,
  DAY,
  delegator,
  HOUR,
  usualDelegator,
} from './delegated-credentials-support.ts';

const test = suite('delegated credentials that are not valid');
const asks = delegatedCredentials();
const asksDraft = delegatedCredentials({ form: 'draft' });
const usage = (hex, critical = false) => ({
  extensions: [{ oid: DELEGATION_USAGE.oid, critical, value: Buffer.from(hex, 'hex') }],
});
const rsa = generateKeyPairSync('rsa', { modulusLength: 2048 });

/** Each way in which a credential can arrive. `send` gives the link after the verdict. */
const PATHS = [
  { name: 'from a server', verifier: 'client', handler: asks, terms: {} },
  { name: 'from a client', verifier: 'server', handler: asks, terms: { role: 'client' } },
  { name: 'draft, TLS 1.3', verifier: 'client', handler: asksDraft, terms: { draftVersion: 0x0304 } },
  { name: 'draft, TLS 1.2', verifier: 'client', handler: asksDraft, terms: { draftVersion: 0x0303 } },
].map((path) => ({
  ...path,
  async send({ terms = {}, change = (forged) => forged, options = {} } = {}) {
    const forged = await forge({ ...path.terms, ...terms });
    const sending = { extensions: [sender({ ...forged, ...change(forged) })] };
    const maxVersion = path.terms.draftVersion === 0x0303 ? 'TLSv1.2' : 'TLSv1.3';
    // None of this depends on the verdict on the chain.
    const verifying = { extensions: [path.handler], maxVersion, rejectUnauthorized: false, ...options };
    return path.verifier === 'client'
      ? shake(verifying, sending)
      : shake(sending, { ...verifying, requestCert: true });
  },
}));
const [FROM_SERVER, FROM_CLIENT, DRAFT_13, DRAFT_12] = PATHS;
const RFC = [FROM_SERVER, FROM_CLIENT];

function refuses(what, message, makeCase, paths = PATHS, alert = 'illegal_parameter') {
  test(`${what}: ${alert}`, async () => {
    const given = await makeCase();
    for (const path of paths) assertRefused(await path.send(given), path.verifier, alert, message);
  });
}

async function assertTaken(path, given = {}) {
  const link = await (await path.send(given)).assertWorks();
  assert.ok(link[path.verifier].connection.extensionResult(path.handler).peer, path.name);
}

test('a credential made independently from the documents is taken', async () => {
  for (const path of PATHS) await assertTaken(path, { options: { rejectUnauthorized: true } });
});

test('the last moment and exactly seven days are valid, and a millisecond beyond either is not', async () => {
  const expiry = 1000 * Math.floor(Date.now() / 1000) + 10 * DAY;
  const at = (time) => ({ terms: { expiry }, options: { now: () => time } });
  for (const path of PATHS) {
    await assertTaken(path, at(expiry));
    await assertTaken(path, at(expiry - 7 * DAY));
    assertRefused(await path.send(at(expiry + 1)), path.verifier, 'illegal_parameter', /expired at/);
    assertRefused(
      await path.send(at(expiry - 7 * DAY - 1)),
      path.verifier,
      'illegal_parameter',
      /seven days/,
    );
  }
});

refuses(
  'it lasts as long as its certificate',
  /before its certificate/,
  async () => {
    const issuer = await delegator({ notAfter: new Date(Date.now() + HOUR) });
    return { terms: { issuer, expiry: Date.parse(new X509Certificate(issuer.cert).validTo) } };
  },
  RFC,
);

for (const [what, message, options, paths] of [
  ['no DelegationUsage', /DelegationUsage extension/, {}],
  ['a critical DelegationUsage', /not critical/, usage('0500', true)],
  ['a DelegationUsage that allows nothing', /well formed/, usage('030100')],
  ["the draft's DelegationUsage under the RFC", /well formed/, usage('03020780'), RFC],
  ['no digitalSignature', /digitalSignature/, { ...usage('0500'), keyUsage: ['keyAgreement'] }],
  ['no key usage at all', /digitalSignature/, { ...usage('0500'), keyUsage: [] }],
]) {
  refuses(what, message, async () => ({ terms: { issuer: await certify(options) } }), paths);
}

test("the draft's form takes its own DelegationUsage, and an rsaEncryption key", async () => {
  const terms = { issuer: await certify(usage('03020780')), pair: rsa, scheme: 0x0804 };
  for (const path of [DRAFT_13, DRAFT_12]) await assertTaken(path, { terms });
});

refuses('signed by another key', /not signed by/, () => ({ terms: { signingKey: p256().privateKey } }));
refuses('a changed time', /not signed by/, () => ({
  change: ({ bytes }) => ({ bytes: bytes.map((byte, i) => (i === 3 ? byte ^ 1 : byte)) }),
}));
refuses('moved to another certificate of the same key', /not signed by/, async () => {
  const issuer = await delegator({ key: (await usualDelegator()).key });
  const { chain } = await forge({ issuer });
  return { change: () => ({ chain }) };
});
refuses('made for a client', /TLSv1.3 server/, () => ({ terms: { role: 'client' } }), [FROM_SERVER]);
refuses('made for a server', /TLSv1.3 client/, () => ({ terms: { role: 'server' } }), [FROM_CLIENT]);
refuses('made for TLS 1.2', /TLSv1.3 server/, () => ({ terms: { draftVersion: 0x0303 } }), [DRAFT_13]);
refuses('made for TLS 1.3', /TLSv1.2 server/, () => ({ terms: { draftVersion: 0x0304 } }), [DRAFT_12]);

refuses('a delegated scheme that was not offered', /not offered for one/, () => ({
  terms: { pair: generateKeyPairSync('ed25519'), scheme: 0x0807 },
  options: { signatureSchemes: ['ecdsa_secp256r1_sha256'] },
}));
refuses("an issuer's scheme that was not offered", /signed with .* not offered/, async () => ({
  terms: { issuer: await delegator({ keyType: 'ed25519' }), algorithm: 0x0807 },
  options: { signatureSchemes: ['ecdsa_secp256r1_sha256'] },
}));
refuses("an issuer's scheme that does not fit", /does not fit the certificate/, () => ({
  terms: { algorithm: 0x0804, signingKey: rsa.privateKey },
}));
refuses(
  'signed by PKCS#1 in TLS 1.3',
  /does not fit the certificate/,
  async () => {
    const issuer = await delegator({ key: rsa.privateKey.export({ type: 'pkcs8', format: 'pem' }) });
    return { terms: { issuer, algorithm: 0x0401 } };
  },
  [...RFC, DRAFT_13],
);
refuses(
  'CertificateVerify by another scheme',
  /was used with/,
  () => ({ change: () => ({ scheme: 0x0503 }) }),
  RFC,
);
refuses('a key that does not fit its scheme', /does not fit ed25519/, () => ({
  terms: { scheme: 0x0807 },
  change: () => ({ key: generateKeyPairSync('ed25519').privateKey }),
}));
refuses('an rsaEncryption key', /rsaEncryption/, () => ({ terms: { pair: rsa, scheme: 0x0804 } }), RFC);
refuses('a small RSA key', /under 2048/, () => ({
  terms: { pair: generateKeyPairSync('rsa-pss', { modulusLength: 1024 }), scheme: 0x0809 },
}));
refuses('a malformed key', /malformed key/, () => ({ terms: { spki: Buffer.from('3003020100', 'hex') } }));

refuses(
  "the handshake signed by the certificate's own key",
  /bad signature/,
  async () => {
    const key = createPrivateKey((await usualDelegator()).key);
    return { change: () => ({ key }) };
  },
  PATHS,
  'decrypt_error',
);
for (const [what, alter] of [
  ['cut short', (bytes) => bytes.subarray(0, -1)],
  ['left over', (bytes) => Buffer.concat([bytes, Buffer.of(0)])],
]) {
  refuses(
    what,
    new RegExp(what),
    () => ({ change: ({ bytes }) => ({ bytes: alter(bytes) }) }),
    PATHS,
    'decode_error',
  );
}
refuses(
  'not asked for',
  /without being asked/,
  () => ({ options: { extensions: [delegatedCredentials({ accept: false })] } }),
  RFC,
  'unexpected_message',
);
refuses(
  'sent to an end without the handler',
  /without being asked/,
  () => ({ options: { extensions: [] } }),
  RFC,
  'unsupported_extension',
);
refuses(
  'on an intermediate it is not used',
  /bad signature/,
  () => ({ change: () => ({ entry: 1 }) }),
  RFC,
  'decrypt_error',
);
refuses(
  'with a leaf that is no certificate',
  /malformed certificate/,
  () => ({ change: () => ({ chain: [Buffer.of(1)] }) }),
  RFC,
  'bad_certificate',
);

test('on an intermediate it is ignored', async () => {
  const key = createPrivateKey((await usualDelegator()).key);
  for (const path of RFC) {
    const link = await (
      await path.send({ change: () => ({ entry: 1, key, bytes: Buffer.of(1) }) })
    ).assertWorks();
    assert.is(link[path.verifier].connection.extensionResult(asks).peer, undefined);
  }
});

test('two in one entry: illegal_parameter', async () => {
  const forged = await forge();
  const twin = sender({ ...forged, type: 0xfeed });
  const config = await testServer({ extensions: [sender(forged), twin] });
  // A configuration with one code point twice would be refused.
  config.registry.rosters.server.find(({ extension }) => extension === twin).type = 34;
  assertRefused(await shake({ extensions: [asks] }, config), 'client', 'illegal_parameter', /twice/);
});

test('one of each form: illegal_parameter', async () => {
  const pair = p256();
  const extensions = [sender(await forge({ pair })), sender(await forge({ pair, draftVersion: 0x0304 }))];
  const link = await shake({ extensions: [asks, asksDraft] }, { extensions });
  assertRefused(link, 'client', 'illegal_parameter', /two forms/);
});

test("the draft's form from a client: unexpected_message", async () => {
  const extensions = [sender(await forge({ role: 'client', draftVersion: 0x0304 }))];
  const link = await shake({ extensions }, { extensions: [asksDraft], requestCert: true });
  assertRefused(link, 'server', 'unexpected_message', /without being asked/);
});

test("the draft's form in a resumed TLS 1.2 handshake: illegal_parameter", async () => {
  const server = await testServer({ extensions: [sender(await forge({ draftVersion: 0x0303 }))] });
  const options = { extensions: [asksDraft], maxVersion: 'TLSv1.2' };
  const [session] = (await connect(options, server)).client.sessions;
  assertRefused(
    await shake({ ...options, session }, server),
    'client',
    'illegal_parameter',
    /without a certificate/,
  );
});

test('an expired one after the handshake: illegal_parameter', async () => {
  const extensions = [sender(await forge({ role: 'client', expiry: Date.now() - 60_000 }))];
  const link = await connect({ extensions, postHandshakeAuth: true }, { extensions: [asks] });
  await askAgain(link);
  assertRefused(link, 'server', 'illegal_parameter', /expired/);
});

test('a malformed request: decode_error, but TLS 1.2 ignores it', async () => {
  for (const hex of ['', '0000', '0003040305', '0002040300']) {
    const extensions = [sender({ type: 34, request: Buffer.from(hex, 'hex') })];
    assertRefused(await shake({ extensions }, { extensions: [asks] }), 'server', 'decode_error', /malformed/);
    const link = await shake({ extensions: [asks] }, { extensions, requestCert: true });
    assertRefused(link, 'client', 'decode_error', /malformed/);
    await connect({ extensions, maxVersion: 'TLSv1.2' }, { extensions: [asks] });
  }
  const extensions = [sender({ type: 0xff03, request: Buffer.of(0) })];
  assertRefused(
    await shake({ extensions }, { extensions: [asksDraft] }),
    'server',
    'decode_error',
    /left over/,
  );
});

test.run();
