import type { FileInput } from '../cert/files/pem.ts';
import type { TrustStore } from '../cert/trust-store.ts';
import type { CryptoProvider } from '../crypto/provider.ts';
import type { PaddingPolicy } from '../record/record-writer.ts';
import type { PskModeName, Version } from '../wire/codepoints.ts';
import type { MaybePromise } from '../wire/maybe-promise.ts';
import type { Credential } from './credentials.ts';
import type { Extension } from './extension.ts';
import type { PeerCheck, Verdict } from './peer.ts';
import type { ExternalPsk } from './psk.ts';
import type { ReplayStore } from './replay-store.ts';
import type { TicketKeys } from './ticket-keys.ts';

export interface CommonOptions {
  /** All cryptography and randomness. */
  readonly provider: CryptoProvider;
  /** The clock, in milliseconds since 1970. Default: `Date.now`. */
  readonly now?: () => number;
  /** Default: TLS 1.2. */
  readonly minVersion?: Version;
  /** Default: TLS 1.3. */
  readonly maxVersion?: Version;
  /** IANA names, most preferred first. A version that is left without a suite is off. */
  readonly suites?: readonly string[];
  /** Names such as `X25519MLKEM768`, `X25519` and `P-256`, most preferred first. */
  readonly groups?: readonly string[];
  /** IANA names, most preferred first. */
  readonly signatureSchemes?: readonly string[];
  /** The chains that this end can present, each with its signer. */
  readonly credentials?: readonly Credential[];
  /** The trust anchors. Default: none. */
  readonly ca?: FileInput | readonly FileInput[] | TrustStore;
  /** DER. If any are given, every certificate below the root needs a current one. */
  readonly crls?: readonly Uint8Array[];
  /** Lets an intermediate in `ca` be a trust anchor. */
  readonly allowPartialTrustChain?: boolean;
  /** End the handshake on a bad verdict. Default: true. */
  readonly rejectUnauthorized?: boolean;
  /** Has the last word on the peer's chain. Returning nothing leaves the verdict as it is. */
  readonly verifyPeer?: (peer: PeerCheck) => MaybePromise<Verdict | undefined>;
  /** Application protocols, most preferred first, with one character for each byte. */
  readonly alpn?: readonly string[];
  /** Most preferred first. Default: `psk_dhe_ke` alone, since `psk_ke` has no forward secrecy. */
  readonly pskModes?: readonly PskModeName[];
  /** Name the trust anchors to the peer, if the list fits. Default: a server does, a client does not. */
  readonly sendAuthorities?: boolean;
  /** RFC 8446 appendix D.4. A client's default is true. A server follows the client, unless this is true. */
  readonly middleboxCompatibility?: boolean;
  /** Add reserved values to the lists that this end sends (RFC 8701). */
  readonly grease?: boolean;
  /** TLS 1.3: pad each encrypted record to a multiple of this many bytes, or as the function says. */
  readonly recordPadding?: number | PaddingPolicy;
  /** TLS 1.3: change the sending key after this many records. Default and maximum: 2^24. */
  readonly recordsPerKey?: number;
  readonly extensions?: readonly Extension[];
  /** Replaces the built-in handlers. Extensions are sent in the order of this list and then of `extensions`. */
  readonly standardExtensions?: readonly Extension[];
  /** Put the value of each secret into the trace, not only its name. */
  readonly traceSecrets?: boolean;
}

export interface ClientOptions extends CommonOptions {
  /** The DNS name or IP address that the server's certificate must hold. */
  readonly host?: string;
  /** Sent in server_name. Default: `host`, unless that is an IP address. An empty string sends none. */
  readonly serverName?: string;
  /** Takes the place of the check of `host`. It runs on a verified path, leaf first, and returns an error to refuse it. */
  readonly checkIdentity?: (path: readonly Uint8Array[]) => Error | undefined;
  /** The groups to send a key share for. Default: the first group, and the first classical one. */
  readonly keyShares?: readonly string[];
  /** From an earlier `session` event. One that is damaged, expired or for another name is not used. */
  readonly session?: Uint8Array;
  readonly offerPsks?: () => MaybePromise<readonly ExternalPsk[]>;
  /**
   * Sent with the ClientHello if `session` allows that much. An attacker can replay it. A function is called only if
   * early data can be sent, once the early exporter is ready.
   */
  readonly earlyData?: Uint8Array | ((maxBytes: number) => MaybePromise<Uint8Array>);
  readonly postHandshakeAuth?: boolean;
  readonly requestOcsp?: boolean;
  /** TLS 1.2: ask for a session ticket. Default: true. */
  readonly tickets?: boolean;
  /** TLS 1.2: connect to a server that lacks RFC 5746. */
  readonly allowLegacyServer?: boolean;
}

/** What a server knows of a client before it has chosen anything. */
export interface ClientHelloInfo {
  readonly serverName: string | undefined;
  readonly alpn: readonly string[] | undefined;
  readonly versions: readonly number[];
  readonly suites: readonly number[];
  readonly groups: readonly number[] | undefined;
  readonly signatureSchemes: readonly number[] | undefined;
  /** Every body by its code point, in the order sent. */
  readonly extensions: ReadonlyMap<number, Uint8Array>;
  /** The whole message. */
  readonly bytes: Uint8Array;
}

/** Keeps TLS 1.2 sessions for clients that use no ticket. The values are sealed with no key: they hold secrets. */
export interface SessionCache {
  get(id: Uint8Array): MaybePromise<Uint8Array | undefined>;
  set(id: Uint8Array, session: Uint8Array): MaybePromise<void>;
  /** The session's connection ended with a fatal alert. */
  delete?(id: Uint8Array): unknown;
}

export interface ServerOptions extends CommonOptions {
  /** Runs first. The options that it returns replace those given here, for this connection. */
  readonly selectConfig?: (hello: ClientHelloInfo) => MaybePromise<Partial<ServerOptions> | undefined>;
  /** Takes the place of `alpn`. Returning nothing refuses the client. */
  readonly selectAlpn?: (
    offered: readonly string[],
    serverName: string | undefined,
  ) => MaybePromise<string | undefined>;
  readonly requestCert?: boolean;
  /** Choose the suite by the order of `suites`, not by the client's. Default: true. */
  readonly honorCipherOrder?: boolean;
  readonly findPsk?: (identity: Uint8Array) => MaybePromise<ExternalPsk | undefined>;
  /** Default: random keys that rotate, shared by the connections of this configuration. */
  readonly ticketKeys?: TicketKeys;
  /** With false, tickets are neither issued nor accepted. Default: true. */
  readonly tickets?: boolean;
  /** How many tickets a full TLS 1.3 handshake ends with. With zero, none is issued in either version. Default: 2. */
  readonly ticketCount?: number;
  /** Issue one ticket after a resumed TLS 1.3 handshake, so that none need be used twice. Default: true. */
  readonly renewTickets?: boolean;
  /** In seconds, at most seven days. Default: two hours. */
  readonly ticketLifetime?: number;
  /** A session resumes only under the context that it was made in. */
  readonly sessionContext?: string;
  readonly sessionCache?: SessionCache;
  /** How many bytes of early data a client may send. Default: 0, which turns 0-RTT off. */
  readonly maxEarlyData?: number;
  /** Default: a store in memory, shared by the connections of this configuration. */
  readonly replayStore?: ReplayStore;
  /**
   * Seal the state of a HelloRetryRequest into its cookie, so that any connection with the same ticket keys can take
   * the second ClientHello. `always` also retries every client.
   */
  readonly statelessRetry?: boolean | 'always';
  /** The OCSP response to staple, asked for only if the client wants one. */
  readonly ocspResponse?: (chain: readonly Uint8Array[]) => MaybePromise<Uint8Array | undefined>;
}

/** Those of both roles, since one object may serve both ends. */
export const OPTION_NAMES: readonly (keyof ClientOptions | keyof ServerOptions)[] = [
  'provider',
  'now',
  'minVersion',
  'maxVersion',
  'suites',
  'groups',
  'signatureSchemes',
  'credentials',
  'ca',
  'crls',
  'allowPartialTrustChain',
  'rejectUnauthorized',
  'verifyPeer',
  'alpn',
  'pskModes',
  'sendAuthorities',
  'middleboxCompatibility',
  'grease',
  'recordPadding',
  'recordsPerKey',
  'extensions',
  'standardExtensions',
  'traceSecrets',
  'tickets',
  'host',
  'serverName',
  'checkIdentity',
  'keyShares',
  'session',
  'offerPsks',
  'earlyData',
  'postHandshakeAuth',
  'requestOcsp',
  'allowLegacyServer',
  'selectConfig',
  'selectAlpn',
  'requestCert',
  'honorCipherOrder',
  'findPsk',
  'ticketKeys',
  'ticketCount',
  'renewTickets',
  'ticketLifetime',
  'sessionContext',
  'sessionCache',
  'maxEarlyData',
  'replayStore',
  'statelessRetry',
  'ocspResponse',
];
