import type { CryptoProvider } from '../crypto/provider.ts';
import { copy } from '../wire/bytes.ts';
import type { Version } from '../wire/codepoints.ts';
import type { TlsError } from '../wire/errors.ts';
import { isPromise, type MaybePromise } from '../wire/maybe-promise.ts';
import { blame } from './blame.ts';
import {
  EXCHANGE_POINTS,
  type Extension,
  type ExtensionContext,
  type ExtensionHooks,
  type KeyExchange,
  MESSAGE_NAMES,
  type Power,
  type Role,
} from './extension.ts';
import type { Handshake } from './handshake.ts';
import type { Negotiation } from './negotiation.ts';
import type { Peer } from './peer.ts';
import type { Declaration } from './roster.ts';
import type { Settings } from './settings.ts';
import type { Flow } from './states.ts';

const POWER_OF_HOOK = {
  keyExchange: 'key-exchange',
  offerPsks: 'psk',
  findPsk: 'psk',
  pskContext: 'early-secret',
  pskContextAgreed: 'early-secret',
  handshakeSecret: 'handshake-secret',
  masterSecret: 'master-secret',
  provenEnds: 'authenticate',
  provesSession: 'authenticate',
  credentials: 'credential',
  selectCredential: 'credential',
  trimChain: 'credential',
  checkCertificateVerify: 'certificate-verify',
  intermediates: 'verify-peer',
  verifyPeer: 'verify-peer',
  saveState: 'session',
  acceptSession: 'session',
  acceptEarlyData: 'session',
  restoreState: 'session',
  exchange: 'messages',
  packCertificate: 'certificate-message',
  unpackCertificate: 'certificate-message',
  shapeClientHello: 'shape-hello',
  wrapClientHello: 'wrap-hello',
  acceptedInnerHello: 'wrap-hello',
  unwrapClientHello: 'wrap-hello',
  confirmInnerHello: 'wrap-hello',
} as const satisfies Partial<Record<keyof ExtensionHooks, Power>>;

const GUARDED_HOOKS = Object.entries(POWER_OF_HOOK) as [keyof ExtensionHooks, Power][];

const HOOK_NAMES: ReadonlySet<string> = new Set([
  ...Object.keys(POWER_OF_HOOK),
  'start',
  'established',
  'cleanUp',
  'result',
]);

/** The handshake itself decides these, whatever a handler's powers. */
const NOT_NEGOTIABLE: ReadonlySet<string> = new Set<keyof Negotiation>([
  'version',
  'suite',
  'resumed',
  'retried',
  'pskIdentity',
  'clientRandom',
  'localChain',
  'localScheme',
  'peerSchemeId',
]);

/** One extension in one connection. Whatever goes wrong inside it is reported under its name. */
export class Handler {
  readonly extension: Extension;
  readonly hooks: ExtensionHooks;
  readonly declared: Declaration;
  /** Asked for after each message, and mostly absent. */
  readonly after: ExtensionHooks['after'];

  constructor(declared: Declaration, handshake: Handshake) {
    const { extension } = declared;
    this.extension = extension;
    this.declared = declared;
    try {
      this.hooks = extension[handshake.role]?.(new Context(declared, handshake)) as ExtensionHooks;
      if (!declared.isBuiltIn) checkHooks(extension, this.hooks);
      this.after = this.hooks.after;
    } catch (error) {
      throw this.blame(error);
    }
  }

  /** Runs code of the handler, and waits if it gives a promise. */
  *run<T>(action: (hooks: ExtensionHooks) => MaybePromise<T>): Flow<T> {
    try {
      const result = action(this.hooks);
      return isPromise(result) ? ((yield result) as T) : result;
    } catch (error) {
      throw this.blame(error);
    }
  }

  /** For the hooks that every handshake runs by the dozen: it spares them a generator. A promise goes to `wait`. */
  call<Args extends unknown[], T>(hook: (...args: Args) => T, ...args: Args): T {
    try {
      return hook(...args);
    } catch (error) {
      throw this.blame(error);
    }
  }

  wait<T>(answer: MaybePromise<T>): Flow<T> {
    return this.run(() => answer);
  }

  /** For a hook that gives bytes or nothing. */
  *runForBytes(action: (hooks: ExtensionHooks) => MaybePromise<unknown>): Flow<Uint8Array | undefined> {
    const result = yield* this.run(action);
    if (result === undefined || result instanceof Uint8Array) return result;
    throw this.blame(new TypeError('a hook gave something other than a Uint8Array'));
  }

  blame(error: unknown): TlsError {
    return blame(this.extension, error, this.declared.isBuiltIn);
  }

  /** Whether the handler takes part in this version. */
  speaks(version: Version | undefined): boolean {
    return version !== undefined && this.declared.versions.includes(version);
  }
}

function checkHooks(extension: Extension, hooks: ExtensionHooks): void {
  if (typeof hooks !== 'object' || hooks === null || isPromise(hooks)) {
    throw new TypeError('`client` and `server` must return an object of hooks');
  }
  for (const [hook, power] of GUARDED_HOOKS) {
    if (hooks[hook]) requirePower(extension, power, hook);
  }
  // A misspelt hook would never run, and with the same handler at both ends nothing would show it.
  const unknown = [
    ...Object.entries(hooks)
      .filter(([key, value]) => typeof value === 'function' && !HOOK_NAMES.has(key))
      .map(([key]) => key),
    ...Object.keys(hooks.after ?? {}).filter((key) => !MESSAGE_NAMES.some((name) => name === key)),
    ...Object.keys(hooks.exchange ?? {}).filter((key) => !EXCHANGE_POINTS.some((name) => name === key)),
  ];
  if (unknown.length > 0) throw new TypeError(`there is no hook named ${unknown[0]}`);
  for (const message of Object.keys({ ...hooks.write, ...hooks.read })) {
    if (!extension.messages?.some((declared) => declared === message)) {
      throw new TypeError(`it has a hook for ${message}, which is not among its \`messages\``);
    }
  }
}

function requirePower(extension: Extension, power: Power, use: string): void {
  if (!extension.powers?.includes(power))
    throw new TypeError(`${use} needs the power '${power}', which is not declared`);
}

class Context implements ExtensionContext {
  readonly #extension: Extension;
  readonly #handshake: Handshake;
  /** The guard against writing slows each read, so the stack's own handlers go without. */
  readonly #negotiated: Readonly<Negotiation>;

  constructor({ extension, isBuiltIn }: Declaration, handshake: Handshake) {
    this.#negotiated = isBuiltIn ? handshake.negotiation : handshake.negotiatedView;
    this.#extension = extension;
    this.#handshake = handshake;
  }

  get role(): Role {
    return this.#handshake.role;
  }

  get provider(): CryptoProvider {
    return this.#handshake.config.provider;
  }

  get settings(): Settings {
    return this.#handshake.config.settings;
  }

  get negotiated(): Readonly<Negotiation> {
    return this.#negotiated;
  }

  get peerAddress(): string | undefined {
    return this.#handshake.transport.peerAddress;
  }

  get peerPort(): number | undefined {
    return this.#handshake.transport.peerPort;
  }

  get peer(): Peer | undefined {
    return this.#handshake.peer;
  }

  get firstHello(): Uint8Array | undefined {
    const { firstHello } = this.#handshake;
    return firstHello && copy(firstHello);
  }

  warn(message: string): void {
    this.#handshake.emit('warning', `extension ${this.#extension.name}: ${message}`);
  }

  now(): number {
    return this.#handshake.config.now();
  }

  transcriptHash(): Uint8Array {
    return this.#handshake.transcriptHash();
  }

  negotiate(changes: Partial<Negotiation>): void {
    requirePower(this.#extension, 'negotiate', 'negotiate');
    const { negotiation } = this.#handshake;
    for (const key in changes) {
      if (NOT_NEGOTIABLE.has(key) || !Object.hasOwn(negotiation, key))
        throw new TypeError(`a handler cannot set ${key}`);
    }
    if (changes.sendLimit !== undefined || changes.receiveLimit !== undefined) {
      this.#handshake.channel.limitRecords(
        changes.sendLimit ?? negotiation.sendLimit,
        changes.receiveLimit ?? negotiation.receiveLimit,
      );
    }
    Object.assign(negotiation, changes);
  }

  exportKeyingMaterial(length: number, label: string, context?: Uint8Array): Uint8Array {
    requirePower(this.#extension, 'exporter', 'exportKeyingMaterial');
    return this.#handshake.export('exporter', length, label, context);
  }

  exportEarlyKeyingMaterial(length: number, label: string, context?: Uint8Array): Uint8Array {
    requirePower(this.#extension, 'exporter', 'exportEarlyKeyingMaterial');
    return this.#handshake.export('earlyExporter', length, label, context);
  }

  ephemeralKeys(): Omit<KeyExchange, 'secret'> | undefined {
    requirePower(this.#extension, 'ephemeral-key', 'ephemeralKeys');
    return this.#handshake.ephemeralKeys;
  }
}
