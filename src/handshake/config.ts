/** Checks options and fills in their defaults. A configuration is shared by any number of connections. */
import { type FileInput, readCertificateEntries, trustedCertificates } from '../cert/files/pem.ts';
import { parseIp } from '../cert/host.ts';
import { TrustStore } from '../cert/trust-store.ts';
import type { CryptoProvider } from '../crypto/provider.ts';
import { MAX_FRAGMENT, MAX_RECORDS_PER_KEY } from '../record/limits.ts';
import type { PaddingPolicy } from '../record/record-writer.ts';
import { PskMode, type Version, X509_CERTIFICATE_TYPE } from '../wire/codepoints.ts';
import { invalidOption } from '../wire/errors.ts';
import { checkOptionNames, withoutUndefined } from '../wire/options.ts';
import type { Extension, HelloOptions, Role } from './extension.ts';
import type { NamedGroup } from './groups.ts';
import { MAX_MESSAGE_LENGTH, MAX_SESSION_LIFETIME } from './limits.ts';
import { type ClientOptions, type CommonOptions, OPTION_NAMES, type ServerOptions } from './options.ts';
import { plainHostChecks } from './peer.ts';
import { type Registry, registryOf } from './registry.ts';
import { MemoryReplayStore, type ReplayStore } from './replay-store.ts';
import type { Settings } from './settings.ts';
import { CIPHER_SUITES } from './suites.ts';
import { TicketKeys } from './ticket-keys.ts';

interface CommonConfig {
  readonly provider: CryptoProvider;
  readonly now: () => number;
  readonly registry: Registry;
  readonly settings: Settings;
  readonly padding: PaddingPolicy | undefined;
  readonly recordsPerKey: number;
}

export interface ClientConfig extends CommonConfig {
  readonly role: 'client';
  readonly options: ClientOptions;
}

export interface ServerConfig extends CommonConfig {
  readonly role: 'server';
  readonly options: ServerOptions;
  readonly ticketKeys: TicketKeys;
  readonly ticketCount: number;
  readonly ticketLifetime: number;
  readonly maxEarlyData: number;
  readonly replayStore: ReplayStore;
}

export type Config = ClientConfig | ServerConfig;

const VERSIONS: readonly Version[] = ['TLSv1.3', 'TLSv1.2'];
const DEFAULT_TICKET_LIFETIME = 2 * 60 * 60;
const MAX_TICKET_COUNT = 16;
const NO_TRUST = new TrustStore([]);

const HELLO_OPTIONS: readonly (keyof HelloOptions)[] = [
  'suites',
  'groups',
  'keyShares',
  'signatureSchemes',
  'alpn',
  'pskModes',
  'requestOcsp',
  'postHandshakeAuth',
  'middleboxCompatibility',
];

export function makeClientConfig(options: ClientOptions, standard: readonly Extension[]): ClientConfig {
  let config = plainClientConfig(options, standard);
  // No built-in handler has `configure`.
  if (!options.extensions && !options.standardExtensions) return config;
  for (const extension of config.registry.extensions) {
    const wanted = extension.configure?.(config.settings);
    if (!wanted) continue;
    const overlay = HELLO_OPTIONS.filter((name) => wanted[name] !== undefined).map((name) => [
      name,
      wanted[name],
    ]);
    config = plainClientConfig(
      { ...config.options, ca: config.settings.trust, ...Object.fromEntries(overlay) },
      standard,
    );
  }
  return config;
}

function plainClientConfig(options: ClientOptions, standard: readonly Extension[]): ClientConfig {
  const common = commonConfig('client', options, standard);
  const { host, earlyData, session } = options;
  const serverName = options.serverName ?? (host && !parseIp(host) ? host : undefined);
  if (serverName !== undefined && (typeof serverName !== 'string' || serverName.length > 255)) {
    invalidOption('`serverName` must be a string of at most 255 characters');
  }
  if (earlyData !== undefined && !(earlyData instanceof Uint8Array) && typeof earlyData !== 'function') {
    invalidOption('`earlyData` must be a Uint8Array or a function', 'ERR_INVALID_ARG_TYPE');
  }
  if (session !== undefined && !(session instanceof Uint8Array)) {
    invalidOption('`session` must be a Uint8Array', 'ERR_INVALID_ARG_TYPE');
  }
  const settings: Settings = Object.assign(common.settings, {
    host: host || serverName || undefined,
    // RFC 6066 section 3: the name is sent without a trailing dot.
    serverName: serverName?.replace(/\.$/, '') || undefined,
    keyShares: keyShareGroups(common.settings.groups, options.keyShares),
    postHandshakeAuth: options.postHandshakeAuth === true,
    requestOcsp: options.requestOcsp === true,
  });
  return Object.assign(common, { role: 'client' as const, options, settings: Object.freeze(settings) });
}

export function makeServerConfig(options: ServerOptions, standard: readonly Extension[]): ServerConfig {
  const common = commonConfig('server', options, standard);
  const { requestCert, selectAlpn, ocspResponse, ticketKeys = new TicketKeys() } = options;
  if (!(ticketKeys instanceof TicketKeys))
    invalidOption('`ticketKeys` must be a TicketKeys', 'ERR_INVALID_ARG_TYPE');
  return {
    ...common,
    role: 'server',
    options,
    settings: Object.freeze({
      ...common.settings,
      requestCert: Boolean(requestCert),
      selectAlpn,
      ocspResponse,
    }),
    ticketKeys,
    ticketCount: inRange(
      'ticketCount',
      options.tickets === false ? 0 : (options.ticketCount ?? 2),
      0,
      MAX_TICKET_COUNT,
    ),
    ticketLifetime: inRange(
      'ticketLifetime',
      options.ticketLifetime ?? DEFAULT_TICKET_LIFETIME,
      0,
      MAX_SESSION_LIFETIME,
    ),
    maxEarlyData: inRange('maxEarlyData', options.maxEarlyData ?? 0, 0, 0xffffffff),
    replayStore: options.replayStore ?? new MemoryReplayStore({ startedAt: common.now() }),
  };
}

/** The configuration that `selectConfig` asks for. An option that it leaves undefined stays as it was. */
export function overlayServerConfig(config: ServerConfig, overlay: Partial<ServerOptions>): ServerConfig {
  checkOptionNames('selectConfig', overlay, OPTION_NAMES);
  const { options, ticketKeys, replayStore, settings, registry } = config;
  return makeServerConfig(
    { ...options, ticketKeys, replayStore, ca: settings.trust, ...withoutUndefined(overlay) },
    registry.builtIn,
  );
}

function commonConfig(role: Role, options: CommonOptions, standard: readonly Extension[]): CommonConfig {
  if (typeof options?.provider?.randomBytes !== 'function') {
    invalidOption('`provider` must be a CryptoProvider, such as `nobleProvider`', 'ERR_INVALID_ARG_TYPE');
  }
  for (const { chain, signer } of options.credentials ?? []) {
    if (
      !chain?.length ||
      !chain.every((entry) => entry instanceof Uint8Array) ||
      typeof signer?.sign !== 'function'
    ) {
      invalidOption('each credential needs a `chain` of Uint8Arrays and a `signer`', 'ERR_INVALID_ARG_TYPE');
    }
  }
  const registry = registryOf(standard, options.standardExtensions, options.extensions);
  return {
    provider: options.provider,
    now: options.now ?? Date.now,
    registry,
    settings: commonSettings(role, options, registry),
    padding: paddingPolicy(options.recordPadding),
    recordsPerKey: inRange(
      'recordsPerKey',
      options.recordsPerKey ?? MAX_RECORDS_PER_KEY,
      2,
      MAX_RECORDS_PER_KEY,
    ),
  };
}

function commonSettings(role: Role, options: CommonOptions, registry: Registry): Settings {
  const { alpn = [], pskModes = ['psk_dhe_ke'] } = options;
  if (
    !Array.isArray(alpn) ||
    alpn.some((name) => typeof name !== 'string' || !/^[^\u0100-\uffff]{1,255}$/.test(name))
  ) {
    invalidOption('each ALPN protocol must be a string of 1 to 255 bytes');
  }
  if (pskModes.length === 0 || pskModes.some((mode) => !Object.hasOwn(PskMode, mode))) {
    invalidOption('`pskModes` must list psk_dhe_ke, psk_ke or both');
  }
  const groups = byName('group', registry.groups, options.groups);
  const suites = byName('cipher suite', CIPHER_SUITES, options.suites);
  const versions = versionRange(options).filter(
    (version) =>
      suites.some((suite) => suite.version === version) &&
      (version === 'TLSv1.3' || groups.some(({ curve }) => curve)),
  );
  if (versions.length === 0) {
    invalidOption(
      'no TLS version is left: check the versions against the suites and groups',
      'ERR_SSL_NO_PROTOCOLS_AVAILABLE',
    );
  }
  return {
    versions,
    suites: suites.filter(({ version }) => versions.includes(version)),
    groups,
    signatureSchemes: byName('signature scheme', registry.signatureSchemes, options.signatureSchemes),
    certificateTypes: registry.certificateTypes,
    credentialTypes: (options.credentials ?? []).map(({ type = X509_CERTIFICATE_TYPE }) => type),
    alpn,
    pskModes,
    trust: trustStore(options.ca, role),
    crls: options.crls?.length ? options.crls : undefined,
    allowPartialTrustChain: options.allowPartialTrustChain === true,
    maxMessageLength: MAX_MESSAGE_LENGTH,
    sendAuthorities: options.sendAuthorities ?? role === 'server',
    rejectUnauthorized: options.rejectUnauthorized !== false,
    hasOwnVerifier: hasOwnVerifier(options),
  };
}

function hasOwnVerifier({
  verifyPeer,
  checkIdentity,
}: CommonOptions & Pick<ClientOptions, 'checkIdentity'>): boolean {
  return Boolean(verifyPeer || (checkIdentity && !plainHostChecks.has(checkIdentity)));
}

function versionRange({ minVersion = 'TLSv1.2', maxVersion = 'TLSv1.3' }: CommonOptions): Version[] {
  for (const version of [minVersion, maxVersion]) {
    if (!VERSIONS.includes(version)) {
      invalidOption(`${version} is not TLSv1.2 or TLSv1.3`, 'ERR_TLS_INVALID_PROTOCOL_VERSION');
    }
  }
  return VERSIONS.filter((version) => version >= minVersion && version <= maxVersion);
}

function byName<T extends { readonly name: string }>(
  what: string,
  known: readonly T[],
  names: readonly string[] | undefined,
): readonly T[] {
  if (names === undefined) return known;
  if (!Array.isArray(names) || names.length === 0)
    invalidOption(`the list of ${what}s must be an array, and not empty`);
  return [...new Set(names)].map(
    (name) =>
      known.find((entry) => entry.name === name) ??
      invalidOption(
        `${name} is not a ${what} here; there are ${known.map((entry) => entry.name).join(', ')}`,
      ),
  );
}

/** In the order of `groups`, as RFC 8446 section 4.2.8 requires. */
function keyShareGroups(groups: readonly NamedGroup[], names: readonly string[] | undefined): NamedGroup[] {
  const firstClassical = groups.find(({ curve }) => curve);
  if (names === undefined) return groups.filter((group, i) => i === 0 || group === firstClassical);
  const wanted = names.length === 0 ? [] : byName('group', groups, names);
  return groups.filter((group) => wanted.includes(group));
}

function trustStore(ca: CommonOptions['ca'], role: Role): TrustStore {
  if (ca === undefined) return NO_TRUST;
  if (ca instanceof TrustStore) return ca;
  const files = (Array.isArray(ca) ? ca : [ca]) as readonly FileInput[];
  const entries = files.flatMap((file) => readCertificateEntries(file, 'ca'));
  return new TrustStore(trustedCertificates(entries, role === 'client' ? 'server' : 'client'));
}

function paddingPolicy(padding: CommonOptions['recordPadding']): PaddingPolicy | undefined {
  if (padding === undefined || typeof padding === 'function') return padding;
  const block = inRange('recordPadding', padding, 1, MAX_FRAGMENT);
  // The byte of the content type counts towards the block.
  return (length) => (block - ((length + 1) % block)) % block;
}

function inRange(name: string, value: number, min: number, max: number): number {
  if (!Number.isInteger(value) || value < min || value > max) {
    invalidOption(
      `\`${name}\` must be a whole number from ${min} to ${max}, not ${value}`,
      'ERR_OUT_OF_RANGE',
    );
  }
  return value;
}
