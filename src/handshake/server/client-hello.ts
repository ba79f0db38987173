/** Takes a ClientHello in: the configuration that answers it, the version, and its extensions. */
import { copy, equal } from '../../wire/bytes.ts';
import {
  describeVersion,
  ExtensionType,
  isGrease,
  ProtocolVersion,
  type Version,
} from '../../wire/codepoints.ts';
import { fail } from '../../wire/errors.ts';
import { settle } from '../../wire/maybe-promise.ts';
import { overlayServerConfig } from '../config.ts';
import type { Handler } from '../handler.ts';
import { changesOnRetry } from '../handlers.ts';
import type { ServerHandshake } from '../handshake.ts';
import { type ClientHello, parseClientHello } from '../hello.ts';
import { openMessage } from '../message.ts';
import { type Flow, SERVER_STATES } from '../states.ts';
import { type CipherSuite, FALLBACK_SCSV } from '../suites.ts';

const LOOK_AHEAD: readonly (number | undefined)[] = [
  ExtensionType.server_name,
  ExtensionType.application_layer_protocol_negotiation,
  ExtensionType.supported_versions,
  ExtensionType.supported_groups,
  ExtensionType.signature_algorithms,
];

function looksAhead({ declared }: Handler): boolean {
  return LOOK_AHEAD.includes(declared.type);
}

function isVersionHandler({ declared }: Handler): boolean {
  return declared.type === ExtensionType.supported_versions;
}

/** Leaves the handlers with their bodies read. Their `after` hooks are for the flow of the version to run. */
export function* receiveFirstHello(handshake: ServerHandshake): Flow<ClientHello> {
  const { handlers, negotiation } = handshake;
  const hello = yield* receiveHello(handshake);
  if (handshake.config.options.selectConfig) yield* selectConfig(handshake, hello);
  negotiation.clientRandom = copy(hello.random);
  handlers.check('ClientHello', hello.extensions);
  yield* handlers.read('ClientHello', hello.extensions, { only: isVersionHandler });
  handshake.setVersion(chooseVersion(handshake, hello));
  yield* handlers.read('ClientHello', hello.extensions, { only: (handler) => !isVersionHandler(handler) });
  return hello;
}

/** RFC 8446 section 4.1.2 */
export function* receiveSecondHello(handshake: ServerHandshake, first: ClientHello): Flow<ClientHello> {
  const { handlers, negotiation } = handshake;
  const hello = yield* receiveHello(handshake);
  const unchanged =
    hello.legacyVersion === first.legacyVersion &&
    equal(hello.random, first.random) &&
    equal(hello.sessionId, first.sessionId) &&
    hello.suites.join() === first.suites.join();
  if (!unchanged) {
    fail(
      'illegal_parameter',
      'INCONSISTENT_CLIENT_HELLO',
      'the client changed its version, random, session ID or suites on retry',
    );
  }
  handlers.check('ClientHello', hello.extensions);
  handlers.checkUnchanged(first.extensions, hello.extensions);
  Object.assign(negotiation, {
    peerVersions: undefined,
    peerKeyShareGroups: undefined,
    peerCookie: undefined,
    pskOffers: [],
  });
  yield* handlers.read('ClientHello', hello.extensions, { only: changesOnRetry });
  if (!negotiation.peerVersions?.includes(ProtocolVersion['TLSv1.3'])) {
    fail(
      'illegal_parameter',
      'INCONSISTENT_CLIENT_HELLO',
      'the client left TLS 1.3 out of its second ClientHello',
    );
  }
  return hello;
}

function* receiveHello(handshake: ServerHandshake): Flow<ClientHello> {
  const name = handshake.config.registry.extensionName;
  const hello = parseClientHello(yield* handshake.receiveUnrecorded(SERVER_STATES.WAIT_CH), name);
  handshake.channel.requireRecordBoundary();
  handshake.firstHello ??= hello.bytes;
  const [wrapper] = handshake.handlers.having('unwrapClientHello');
  const inner =
    wrapper && (yield* wrapper.runForBytes((hooks) => hooks.unwrapClientHello?.(copy(hello.bytes))));
  if (!inner) return hello;
  const fields = handshake.traced ? [] : undefined;
  handshake.traceInnerHello({ bytes: inner, fields });
  return parseClientHello(openMessage(inner, 'inner ClientHello', fields), name);
}

/** A few handlers look ahead for the hook; then everything starts again under what it chose. */
function* selectConfig(handshake: ServerHandshake, hello: ClientHello): Flow<void> {
  const { config, negotiation } = handshake;
  yield* handshake.handlers.read('ClientHello', hello.extensions, { only: looksAhead }, false);
  const overlay = yield* settle(
    config.options.selectConfig?.({
      serverName: negotiation.serverName,
      alpn: negotiation.peerProtocols,
      versions: negotiation.peerVersions ?? [hello.legacyVersion],
      suites: [...hello.suites],
      groups: negotiation.peerGroups,
      signatureSchemes: negotiation.peerSignatureSchemes,
      extensions: new Map([...hello.extensions].map(([type, body]) => [type, copy(body.source)])),
      bytes: copy(hello.bytes),
    }),
  );
  handshake.begin(overlay ? overlayServerConfig(config, overlay) : config);
}

/** RFC 8446 section 4.2.1 */
function chooseVersion({ config, negotiation }: ServerHandshake, hello: ClientHello): Version {
  const { versions } = config.settings;
  const offered = negotiation.peerVersions ?? [Math.min(hello.legacyVersion, ProtocolVersion['TLSv1.2'])];
  // RFC 8446 appendix D.5
  const version =
    hello.legacyVersion > ProtocolVersion.SSLv3 &&
    versions.find((name) => offered.includes(ProtocolVersion[name]));
  if (!version) {
    const known =
      hello.legacyVersion > ProtocolVersion.SSLv3
        ? offered.filter((id) => !isGrease(id))
        : [hello.legacyVersion];
    const theirs = known.slice(0, 4).map(describeVersion).join(' and ') || 'unknown versions';
    fail(
      'protocol_version',
      'UNSUPPORTED_PROTOCOL',
      `unsupported protocol: the client supports only ${theirs}, and this server needs ${versions.join(' or ')}`,
    );
  }
  // RFC 7507
  if (version !== versions[0] && hello.suites.includes(FALLBACK_SCSV)) {
    fail(
      'inappropriate_fallback',
      'INAPPROPRIATE_FALLBACK',
      'the client fell back to an older version than both ends speak',
    );
  }
  return version;
}

/** The suites of the negotiated version that both ends have, in the order in which to try them. */
export function sharedSuites({ config, negotiation }: ServerHandshake, hello: ClientHello): CipherSuite[] {
  const shared = config.settings.suites.filter(
    ({ id, version }) => version === negotiation.version && hello.suites.includes(id),
  );
  if (shared.length === 0) {
    const hint =
      negotiation.version === 'TLSv1.2'
        ? '; glasstls leaves out CBC, and RSA and finite-field key exchange'
        : '';
    fail(
      'handshake_failure',
      'NO_SHARED_CIPHER',
      `no shared cipher: the client offers no ${negotiation.version} suite of this server${hint}`,
    );
  }
  if (config.options.honorCipherOrder !== false) return shared;
  return shared.sort((a, b) => hello.suites.indexOf(a.id) - hello.suites.indexOf(b.id));
}
