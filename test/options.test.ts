import { test } from 'uvu';
import * as assert from 'uvu/assert';
import * as cert from '../src/cert/index.ts';
import * as core from '../src/core.ts';
import * as handlers from '../src/extensions/index.ts';
import * as probe from '../src/probe/index.ts';

const provider = core.nobleProvider;
const bytes = Uint8Array.of(1);

/** Each has what it needs to get as far as the check of names. No port is given, so the probes cannot dial. */
const TAKERS: Record<string, (options: any) => unknown> = {
  clientConfig: (options) => core.clientConfig({ provider, ...options }),
  serverConfig: (options) => core.serverConfig({ provider, ...options }),
  updateKeys: (options) =>
    new core.Connection(core.clientConfig({ provider }), { output() {}, error() {} }).updateKeys(options),
  createNobleProvider: core.createNobleProvider,
  MemoryReplayStore: (options) => new core.MemoryReplayStore(options),
  verifyChain: cert.verifyChain,
  issueCertificate: (options) => cert.issueCertificate({ subject: 'a', ...options }),
  issueCrl: cert.issueCrl,
  ech: handlers.ech,
  readEchKey: (options) => handlers.readEchKey('', options),
  readDelegatedCredential: (options) => handlers.readDelegatedCredential('', options),
  stapledOcsp: handlers.stapledOcsp,
  pskContext: (options) => handlers.pskContext({ context: bytes, ...options }),
  importedPsks: (options) => handlers.importedPsks({ find: () => undefined, ...options }),
  'a PSK': (options) => handlers.importPsk(provider, { identity: bytes, key: bytes, ...options }),
  surveyServer: (options) => probe.surveyServer({ host: '127.0.0.1', ...options }),
  checkServer: (options) => probe.checkServer({ host: '127.0.0.1', ...options }),
  checkClient: (options) => probe.checkClient({ checks: [], ...options }),
};

const errorOf = (run: () => unknown) =>
  Promise.resolve()
    .then(run)
    .then(
      () => assert.unreachable('it did not throw'),
      (error) => error,
    );

for (const [owner, take] of Object.entries(TAKERS)) {
  test(`${owner} refuses a misspelt option, and lists its own`, async () => {
    const error = await errorOf(() => take({ verifyPear: true }));
    assert.instance(error, TypeError);
    assert.is(error.code, 'ERR_INVALID_ARG_VALUE');
    assert.match(error.message, `${owner} has no option \`verifyPear\`; it has `);
  });
}

test('a value in place of the options is refused, and a name is made safe to print', async () => {
  assert.is((await errorOf(() => handlers.stapledOcsp(true))).code, 'ERR_INVALID_ARG_TYPE');
  assert.not.match((await errorOf(() => handlers.ech({ '\x1b[2J': 1 }))).message, '\x1b');
});

test('a mistake in the options of issueCertificate has a code', async () => {
  for (const options of [{ keyType: 'dsa' }, { hosts: 'a' }, { hash: 'md5' }, { serialNumber: '0' }])
    assert.is(
      (await errorOf(() => cert.issueCertificate({ subject: 'a', ...options }))).code,
      'ERR_INVALID_ARG_VALUE',
    );
});

test.run();
