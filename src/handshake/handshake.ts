import type { Exporter } from '../keyschedule/exporter.ts';
import { Kdf } from '../keyschedule/kdf.ts';
import type { SecretObserver } from '../keyschedule/stages.ts';
import { Transcript } from '../keyschedule/transcript.ts';
import { TrafficKeys } from '../record/traffic-keys.ts';
import { copy, toHex } from '../wire/bytes.ts';
import { HandshakeType, type Version } from '../wire/codepoints.ts';
import { fail, misuse } from '../wire/errors.ts';
import type { Body } from '../wire/writer.ts';
import type { Channel } from './channel.ts';
import type { ClientConfig, Config, ServerConfig } from './config.ts';
import type { ConnectionEvents, TransportInfo } from './events.ts';
import type { KeyExchange, Role } from './extension.ts';
import type { FinishedProof } from './finished.ts';
import { Handlers } from './handlers.ts';
import { type Encoded, encodeMessage, type Message } from './message.ts';
import { type Negotiation, NO_SIGNALS, newNegotiation } from './negotiation.ts';
import type { Peer } from './peer.ts';
import type { Flow, State } from './states.ts';
import type { CipherSuite } from './suites.ts';
import type { Tracer } from './trace.ts';
import type { JudgedPeer } from './verdict.ts';

/** What a connection does with the messages that come after its handshake. */
export interface Afterwards {
  receive(message: Message): Flow<void>;
  /** `flow` is absent if a request is already out. Nothing is returned if the client made no offer. */
  requestCertificate?(): { readonly flow?: Flow<void>; readonly answer: Promise<Peer> } | undefined;
  /** No more will arrive. Without a reason, the connection was just closed. */
  abandon?(reason?: Error): void;
}

export type ClientHandshake = Handshake<ClientConfig>;
export type ServerHandshake = Handshake<ServerConfig>;

type Listener = 'secure' | 'earlyData' | 'session' | 'keylog' | 'warning';

const KEY_LOG_LABELS: Readonly<Record<string, string>> = {
  client_early_traffic_secret: 'CLIENT_EARLY_TRAFFIC_SECRET',
  early_exporter_master_secret: 'EARLY_EXPORTER_SECRET',
  client_handshake_traffic_secret: 'CLIENT_HANDSHAKE_TRAFFIC_SECRET',
  server_handshake_traffic_secret: 'SERVER_HANDSHAKE_TRAFFIC_SECRET',
  client_application_traffic_secret_0: 'CLIENT_TRAFFIC_SECRET_0',
  server_application_traffic_secret_0: 'SERVER_TRAFFIC_SECRET_0',
  exporter_master_secret: 'EXPORTER_SECRET',
  tls12_master_secret: 'CLIENT_RANDOM',
};

function refuseChange(): never {
  throw new TypeError('`negotiated` is read-only; a handler changes it through `negotiate`');
}

const READ_ONLY: ProxyHandler<Negotiation> = {
  set: refuseChange,
  defineProperty: refuseChange,
  deleteProperty: refuseChange,
};

/** What the steps of one handshake share, and the part of it that outlives them. */
export class Handshake<C extends Config = Config> {
  config: C;
  readonly channel: Channel;
  readonly handlers: Handlers = new Handlers(this);
  readonly negotiation: Negotiation = newNegotiation();
  readonly negotiatedView: Readonly<Negotiation> = new Proxy(this.negotiation, READ_ONLY);
  readonly finished: { local?: Uint8Array; peer?: Uint8Array } = {};
  /** Absent unless someone listens, so that secrets go nowhere by default. */
  readonly observe: SecretObserver | undefined;
  transport: TransportInfo = {};
  transcript: Transcript = new Transcript();
  established = false;
  /** Application data may be sent. */
  writable = false;
  peer: Peer | undefined;
  session: Uint8Array | undefined;
  firstHello: Uint8Array | undefined;
  exporter: Exporter | undefined;
  earlyExporter: Exporter | undefined;
  ephemeralKeys: Omit<KeyExchange, 'secret'> | undefined;
  earlyDataAllowance = 0;
  afterwards: Afterwards | undefined;
  readonly #tracer: Tracer | undefined;
  readonly #events: ConnectionEvents;
  readonly #notify: (call: () => void) => void;
  #kdf: Kdf | undefined;
  #begun = false;

  constructor(
    config: C,
    channel: Channel,
    tracer: Tracer | undefined,
    events: ConnectionEvents,
    notify: (call: () => void) => void,
  ) {
    this.config = config;
    this.channel = channel;
    this.#tracer = tracer;
    this.#events = events;
    this.#notify = notify;
    if (tracer || events.keylog) this.observe = (name, secret) => this.#report(name, secret);
  }

  get role(): Role {
    return this.config.role;
  }

  get traced(): boolean {
    return this.#tracer !== undefined;
  }

  get suite(): CipherSuite {
    if (!this.negotiation.suite) throw new Error('the cipher suite is not chosen yet');
    return this.negotiation.suite;
  }

  get kdf(): Kdf {
    this.#kdf ??= new Kdf(this.config.provider, this.suite.hash);
    return this.#kdf;
  }

  /** Starts from nothing under `config`. A server does so again once it has seen the ClientHello. */
  begin(config: C): void {
    this.config = config;
    const grease = config.options.grease
      ? 0x0a0a + 0x1010 * ((config.provider.randomBytes(1)[0] as number) % 16)
      : undefined;
    if (this.#begun) Object.assign(this.negotiation, newNegotiation());
    this.#begun = true;
    this.negotiation.grease = grease;
    this.channel.allowsWarnings = config.settings.versions.includes('TLSv1.2');
    this.channel.messageName = config.registry.messageName;
    this.channel.recordsPerKey = config.recordsPerKey;
    this.channel.setPadding(config.padding);
    this.handlers.start();
  }

  setVersion(version: Version): void {
    this.negotiation.version = version;
    this.channel.allowsWarnings = version === 'TLSv1.2';
    this.channel.writer.limitsPlainRecords = version === 'TLSv1.2';
    this.channel.dropsChangeCipherSpec = version === 'TLSv1.3';
  }

  /** Waits for a message that `state` accepts, and adds it to the transcript. */
  *receive(state: State): Flow<Message> {
    const message = yield* this.receiveUnrecorded(state);
    this.transcript.add(message.bytes);
    return message;
  }

  *receiveUnrecorded(state: State): Flow<Message> {
    this.#tracer?.record({ kind: 'state', name: state.name });
    return this.expect(state, (yield state) as Message);
  }

  expect(state: State, message: Message): Message {
    const isStandIn = (): boolean =>
      this.negotiation.version === 'TLSv1.3' &&
      state.accepts.includes(HandshakeType.Certificate) &&
      !!this.handlers.unpackerOf(message.type);
    return state.accepts.includes(message.type) || isStandIn() ? message : this.refuse(state, message);
  }

  refuse(state: State, message: Message): never {
    const name = this.channel.messageName;
    const expected = state.accepts.map(name).join(' or ') || 'no handshake message';
    fail(
      'unexpected_message',
      'UNEXPECTED_MESSAGE',
      `expected ${expected} in state ${state.name}, but the peer sent ${name(message.type)}`,
    );
  }

  /** Queues a message, and adds it to the transcript. */
  send(type: number, body: Body): void {
    this.transcript.add(this.sendUnrecorded(type, body));
  }

  sendUnrecorded(type: number, body: Body): Uint8Array {
    const message = encodeMessage(type, body, this.traced);
    this.channel.sendMessage(message);
    return message.bytes;
  }

  /** The hello inside one that a handler has wrapped. It is never on the wire by itself. */
  traceInnerHello({ bytes, fields = [] }: Encoded): void {
    const direction = this.role === 'client' ? 'sent' : 'received';
    this.#tracer?.record({
      kind: 'message',
      direction,
      epoch: 'plaintext',
      name: 'ClientHelloInner',
      bytes,
      fields,
    });
  }

  transcriptHash(): Uint8Array {
    return this.transcript.hash(this.kdf);
  }

  /** Takes the secret over: the caller's copy is wiped. */
  trafficKeys(secret: Uint8Array): TrafficKeys {
    const keys = new TrafficKeys(this.kdf, this.suite.aead, secret);
    secret.fill(0);
    return keys;
  }

  countEarlyData(length: number): void {
    this.earlyDataAllowance -= length;
    if (this.earlyDataAllowance < 0) {
      fail(
        'unexpected_message',
        'TOO_MUCH_EARLY_DATA',
        'the client sent more early data than its ticket allows',
      );
    }
  }

  export(
    which: 'exporter' | 'earlyExporter',
    length: number,
    label: string,
    context: Uint8Array | undefined,
  ): Uint8Array {
    const exporter = this[which];
    if (!exporter) {
      throw misuse(
        which === 'exporter'
          ? 'the exporter is not available now'
          : 'the early exporter needs early data that was not rejected',
      );
    }
    if (typeof label !== 'string' || (context !== undefined && !(context instanceof Uint8Array))) {
      throw new TypeError(
        'an exporter takes a length, a string as its label, and a Uint8Array or nothing as its context',
      );
    }
    return exporter(length, label, context);
  }

  /** The listener runs once the current step is over. */
  emit<Event extends Listener>(
    event: Event,
    ...values: Parameters<NonNullable<ConnectionEvents[Event]>>
  ): void {
    const events = this.#events;
    if (events[event]) this.#notify(() => (events[event] as (...values: unknown[]) => void)(...values));
  }

  /** The two proofs can only come from the checks that make them, so no flow can get here without those. */
  complete(peer: JudgedPeer, _finished: FinishedProof, afterwards: Afterwards): void {
    this.channel.endFlight();
    this.channel.dropsChangeCipherSpec = false;
    this.peer = peer;
    this.afterwards = afterwards;
    this.established = true;
    this.writable = true;
    this.#tracer?.record({ kind: 'state', name: 'CONNECTED' });
    this.emit('secure');
  }

  /** Lets go of what only the handshake needed. */
  release(): void {
    const { postHandshakeAuth } = this.negotiation;
    Object.assign(this.negotiation, NO_SIGNALS);
    this.firstHello = undefined;
    this.ephemeralKeys = undefined;
    this.transcript = postHandshakeAuth ? this.transcript.detach() : new Transcript();
    const readsTickets = this.role === 'client' && this.negotiation.version === 'TLSv1.3';
    this.handlers.retire(postHandshakeAuth ? 'all' : readsTickets ? 'tickets' : 'none');
  }

  abandon(reason: Error | undefined): void {
    this.afterwards?.abandon?.(reason);
    if (!this.established) {
      this.peer = undefined;
      this.session = undefined;
    }
    this.afterwards = undefined;
    this.writable = false;
    this.exporter = undefined;
    this.earlyExporter = undefined;
    this.ephemeralKeys = undefined;
    this.transcript = new Transcript();
    this.handlers.retire('none');
  }

  #report(name: string, secret: Uint8Array): void {
    this.#tracer?.record({
      kind: 'secret',
      name,
      ...(this.config.options.traceSecrets && { value: copy(secret) }),
    });
    const label = KEY_LOG_LABELS[name];
    if (label && this.#events.keylog) {
      this.emit('keylog', `${label} ${toHex(this.negotiation.clientRandom)} ${toHex(secret)}`);
    }
  }
}
