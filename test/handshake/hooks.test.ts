/** Signers, verifiers and selectConfig, which may all take their time. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Connection } from '../../src/handshake/connection.ts';
import { TlsError } from '../../src/wire/errors.ts';
import { connect, credential, End, Link, shake, testClient, testServer } from '../support/link.ts';
import { pki } from '../support/pki.ts';
import {
  assertAgreed,
  assertRefused,
  bytes,
  gate,
  pass,
  RETRY,
  runUntilBlocked,
  VERSIONS,
} from './scenes.ts';

const REFUSAL = { ok: false, code: 'NOT_PINNED', message: 'the key is not pinned' };
const sentData = ({ trace }: End) =>
  trace.some(({ kind, direction }) => kind === 'data' && direction === 'sent');

async function signingWith(role: string, sign, keyType = 'p256', schemes = undefined) {
  const { chain, signer } = credential((await pki(keyType))[role]);
  return {
    credentials: [{ chain, signer: { schemes, sign: (...args) => sign(() => signer.sign(...args)) } }],
  };
}

for (const maxVersion of VERSIONS) {
  /** Options for both ends of a mutual handshake, with `options` added to those of `role`. */
  const mutual = async (role: string, options) => [
    await testClient({
      maxVersion,
      credentials: [credential((await pki()).client)],
      ...(role === 'client' && options),
    }),
    await testServer({ requestCert: true, ...(role === 'server' && options) }),
  ];

  for (const role of ['client', 'server']) {
    test(`${maxVersion}: the ${role} waits for its signer`, async () => {
      const { promise, open } = gate();
      const link = new Link(...(await mutual(role, await signingWith(role, (sign) => promise.then(sign)))));
      await runUntilBlocked(link);
      assert.equal([link[role].waiting, link.client.secure, link.server.secure], [true, false, false]);
      open();
      await link.assertWorks();
    });

    test(`${maxVersion}: the ${role} fails with its signer, and tells the peer`, async () => {
      for (const [sign, message] of [
        [() => Promise.reject(new Error('the HSM is locked')), /HSM is locked/],
        [async () => 'text', /Uint8Array/],
      ]) {
        const link = await shake(...(await mutual(role, await signingWith(role, sign))));
        assertRefused(link[role], 'internal_error', message);
        assert.is(link[role === 'client' ? 'server' : 'client'].error.alert, 'internal_error');
      }
    });

    test(`${maxVersion}: no data leaves or reaches the ${role} until its verifier agrees`, async () => {
      for (const verdict of [undefined, REFUSAL]) {
        const { promise, open } = gate();
        const link = new Link(...(await mutual(role, { verifyPeer: () => promise })));
        link.client.write('secret');
        link.server.write('secret');
        await runUntilBlocked(link);
        const end = link[role];
        assert.equal([sentData(end), end.received, end.connection.peer], [false, '', undefined]);
        open(verdict);
        await link.settle();
        assert.equal([sentData(end), end.received], verdict ? [false, ''] : [true, 'secret']);
        assert.is(end.error?.code, verdict?.code);
      }
    });
  }

  test(`${maxVersion}: a client shows its certificate only to a server that it has verified`, async () => {
    const { client } = await shake(...(await mutual('client', { host: 'other.test' })));
    assertRefused(client, 'bad_certificate');
    assert.equal(client.messages('sent'), ['ClientHello']);
  });

  test(`${maxVersion}: verifyPeer can overrule a bad verdict, but only in so many words`, async () => {
    const untrusting = { maxVersion, ca: undefined };
    let before;
    await connect({
      ...untrusting,
      async verifyPeer({ verdict }) {
        before = verdict.code;
        return { ok: true };
      },
    });
    assert.is(before, 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY');
    assertRefused((await shake({ ...untrusting, verifyPeer() {} })).client, 'unknown_ca');
    for (const answer of [false, true, null, new Error('no'), { ok: 'yes' }]) {
      const link = await shake({ maxVersion, rejectUnauthorized: false, verifyPeer: async () => answer });
      assertRefused(link.client, 'internal_error', /verifyPeer must give/);
    }
  });

  test(`${maxVersion}: selectConfig replaces the options, for one connection`, async () => {
    const special = { credentials: [credential((await pki('ed25519')).server)], alpn: ['h2'] };
    const hellos = [];
    const server = await testServer({
      async selectConfig(hello) {
        hellos.push([hello.serverName, hello.alpn, hello.extensions.has(0), hello.bytes[0]]);
        return hello.serverName === 'example.test' ? special : undefined;
      },
    });
    const client = { ...RETRY, maxVersion, alpn: ['h2'] };
    const chosen = await connect({ ...client, host: 'example.test' }, server);
    assertAgreed(chosen, { alpn: 'h2' });
    assert.equal(chosen.client.connection.peer.chain, special.credentials[0].chain);
    assertAgreed(await connect(client, server), { alpn: undefined });
    assert.equal(hellos, [
      ['example.test', ['h2'], true, 1],
      ['localhost', ['h2'], true, 1],
    ]);
    const [session] = chosen.client.sessions;
    assertAgreed(await connect({ ...client, host: 'example.test', session }, server), { resumed: true });
  });

  test(`${maxVersion}: an OCSP response is fetched only for a client that asks`, async () => {
    const ocspResponse = bytes('response');
    const server = { ocspResponse: async () => ocspResponse };
    assertAgreed(await connect({ maxVersion, requestOcsp: true }, server), { ocspResponse });
    assertAgreed(await connect({ maxVersion }, server), { ocspResponse: undefined });
  });
}

test('a signer is asked only for the schemes that it lists', async () => {
  const server = await signingWith('server', (sign) => sign(), 'rsa', ['rsa_pss_rsae_sha384']);
  assert.is((await connect({}, server)).client.negotiated.peerSchemeId, 0x0805);
});

test('selectConfig can choose the version, demand a certificate, or refuse', async () => {
  assertAgreed(await connect({}, { selectConfig: () => ({ maxVersion: 'TLSv1.2' }) }), {
    version: 'TLSv1.2',
  });
  for (const [selectConfig, alert] of [
    [() => ({ requestCert: true }), 'certificate_required'],
    [() => Promise.reject(new TlsError('unrecognized_name', 'no such site')), 'unrecognized_name'],
    [() => ({ groups: ['no such group'] }), 'internal_error'],
    [() => ({ requestCret: true }), 'internal_error'],
  ])
    assertRefused((await shake({}, { selectConfig })).server, alert);
});

test('receive returns false while a hook is pending, and drain follows', async () => {
  const { promise, open } = gate();
  const events = [];
  const client = new End(await testClient());
  const server = new Connection(await testServer({ selectConfig: () => promise }), {
    output: () => events.push('output'),
    drain: () => events.push('drain'),
    error: (error) => events.push(error),
  });
  client.connection.start();
  assert.is(server.receive(client.takeOutput()), false);
  open();
  await new Promise(setImmediate);
  assert.equal([events[0], events.at(-1)], ['output', 'drain']);
});

test('a hook that answers after the connection has gone has no effect', async () => {
  const { promise, open } = gate();
  const { client, server } = new Link(await testClient(), await testServer({ selectConfig: () => promise }));
  pass(client, server);
  server.connection.destroy();
  open(Promise.reject(new Error('too late')));
  await new Promise(setImmediate);
  assert.equal([server.outbox, server.errors], [[], []]);
});

test('input cannot pile up without bound behind a hook', async () => {
  const selectConfig = () => gate().promise;
  const { client, server } = new Link(await testClient(), await testServer({ selectConfig }));
  pass(client, server);
  for (let i = 0; i < 17; i++) server.connection.receive(new Uint8Array(2 ** 20));
  assertRefused(server, 'internal_error', /too much input/);
});

test.run();
