import { ByteQueue } from '../wire/byte-queue.ts';
import { EMPTY } from '../wire/bytes.ts';
import { asTlsError, fail, misuse, TlsError } from '../wire/errors.ts';
import { isPromise } from '../wire/maybe-promise.ts';
import { checkOptionNames } from '../wire/options.ts';
import { Channel, type Incoming } from './channel.ts';
import { clientHandshake } from './client/client.ts';
import type { Config } from './config.ts';
import type { ConnectionEvents, TransportInfo } from './events.ts';
import type { Extension, Role } from './extension.ts';
import { type ClientHandshake, Handshake, type ServerHandshake } from './handshake.ts';
import type { Message } from './message.ts';
import type { Negotiated } from './negotiation.ts';
import type { Peer } from './peer.ts';
import { serverHandshake } from './server/server.ts';
import { type Flow, SERVER_STATES, type State } from './states.ts';
import { Tracer } from './trace.ts';

/** Input that may pile up behind a promise when the caller ignores what `receive` returns. */
const MAX_INPUT_WHILE_WAITING = 16 * 1024 * 1024;

/**
 * One end of a TLS connection. It does no I/O: bytes come in through `receive`, and everything else leaves through
 * the events. Failures are reported by the `error` event; a method throws only when it is misused.
 */
export class Connection {
  readonly #events: ConnectionEvents;
  readonly #tracer: Tracer | undefined;
  readonly #channel: Channel;
  readonly #handshake: Handshake;
  /** Listeners run between steps, never inside one, so that they may call back in and may throw. */
  readonly #notifications: (() => void)[] = [];
  /** Work that starts when no flow is running. */
  readonly #jobs: Flow<void>[] = [];
  #flow: Flow<void> | undefined;
  #awaited: State | 'promise' | undefined;
  #unsent: ByteQueue | undefined;
  #started = false;
  #pumping = false;
  #ending = false;
  #transportEnded = false;
  #readClosed = false;
  #over = false;

  constructor(config: Config, events: ConnectionEvents, transport?: TransportInfo) {
    this.#events = events;
    this.#tracer = events.trace && new Tracer((event) => this.#notify(() => events.trace?.(event)));
    this.#channel = new Channel(this.#tracer);
    this.#handshake = new Handshake(config, this.#channel, this.#tracer, events, (call) =>
      this.#notify(call),
    );
    if (transport) this.#handshake.transport = transport;
  }

  get role(): Role {
    return this.#handshake.role;
  }

  /** The handshake is complete. */
  get established(): boolean {
    return this.#handshake.established;
  }

  get negotiated(): Readonly<Negotiated> {
    return this.#handshake.negotiatedView;
  }

  /** Set once the peer has proved itself. A client that sent no certificate has an empty chain and a bad verdict. */
  get peer(): Peer | undefined {
    // A session names its peer before the Finished that proves it. With early data, the binder is that proof.
    const { established, writable, peer } = this.#handshake;
    return established || writable ? peer : undefined;
  }

  /** The verify_data of each Finished of the handshake. */
  get finished(): { readonly local?: Uint8Array; readonly peer?: Uint8Array } {
    return this.#handshake.finished;
  }

  /** Client: the newest session, or the one that was resumed. */
  get session(): Uint8Array | undefined {
    return this.#handshake.session;
  }

  /** A client sends its hello. A server waits for one, and need not be started. */
  start(): void {
    if (this.#started || this.#over) return;
    this.#started = true;
    const handshake = this.#handshake;
    this.#jobs.push(
      handshake.role === 'client'
        ? clientHandshake(handshake as ClientHandshake)
        : serverHandshake(handshake as ServerHandshake),
    );
    this.#pump();
  }

  /** Takes bytes from the transport, which may reuse them afterwards. False means: stop reading until `drain`. */
  receive(bytes: Uint8Array): boolean {
    this.start();
    // RFC 8446 section 6.1: whatever follows close_notify is ignored.
    if (this.#over || this.#readClosed) return true;
    const { input } = this.#channel;
    if (this.#awaited === 'promise' && input.length + bytes.length > MAX_INPUT_WHILE_WAITING) {
      this.abort(
        new TlsError('internal_error', 'too much input arrived while the handshake waited for a hook'),
      );
      return true;
    }
    input.push(bytes);
    try {
      this.#pump();
    } finally {
      input.retain();
    }
    return this.#awaited !== 'promise';
  }

  /** The transport will deliver no more. */
  receiveEnd(): void {
    this.#transportEnded = true;
    this.#pump();
  }

  /** Sends application data. What is written before the peer is verified waits until it is. */
  write(data: Uint8Array): void {
    if (!(data instanceof Uint8Array)) throw new TypeError('data must be a Uint8Array');
    if (this.#ending || this.#over) throw misuse('cannot write: the connection is closed', 'EPIPE');
    if (this.#handshake.writable && !this.#unsent) {
      this.#send(() => this.#channel.sendData(data));
    } else {
      this.#unsent ??= new ByteQueue();
      this.#unsent.push(data);
      this.#unsent.retain();
    }
  }

  /** Sends close_notify after all that was written. Reading goes on. */
  end(): void {
    if (this.#ending || this.#over) return;
    this.#ending = true;
    this.#send(() => this.#sendWaiting());
  }

  /** Fails the connection: sends the alert of `error`, or internal_error, and reports it. */
  abort(error: unknown): void {
    this.#fail(error);
    this.#pump();
  }

  /** Drops the keys and all state, with no alert and no further event. */
  destroy(): void {
    this.#shutDown();
    this.#notifications.length = 0;
    this.#channel.takeOutput();
  }

  /** TLS 1.3: changes the sending key now. With `requestPeer`, the peer changes its own before it next writes. */
  updateKeys(options: { readonly requestPeer?: boolean } = {}): void {
    checkOptionNames('updateKeys', options, ['requestPeer']);
    const { requestPeer = false } = options;
    this.#requireOpenTls13('KeyUpdate');
    this.#send(() => this.#channel.updateWriteKeys(requestPeer));
  }

  /** TLS 1.3 server: asks for a certificate after the handshake (RFC 8446 section 4.6.2), and gives the new `peer`. */
  async requestClientCertificate(): Promise<Peer> {
    this.#requireOpenTls13('post-handshake authentication');
    const request = this.#handshake.afterwards?.requestCertificate?.();
    if (!request) {
      throw misuse(
        'only a server can ask for a certificate, and only of a client that offered `postHandshakeAuth`',
      );
    }
    if (request.flow) this.#jobs.push(request.flow);
    this.#pump();
    return request.answer;
  }

  exportKeyingMaterial(length: number, label: string, context?: Uint8Array): Uint8Array {
    if (!this.#handshake.writable) throw misuse('keying material can be exported only after the handshake');
    return this.#handshake.export('exporter', length, label, context);
  }

  /** The early exporter, which gives the same value for a replayed flight. Only with early data that was not rejected. */
  exportEarlyKeyingMaterial(length: number, label: string, context?: Uint8Array): Uint8Array {
    return this.#handshake.export('earlyExporter', length, label, context);
  }

  /** What the handler reports, or `undefined` if it takes no part in this connection. */
  extensionResult<Result>(extension: Extension<Result>): Result | undefined {
    return this.#handshake.handlers.result(extension);
  }

  /** The most plaintext in one outgoing record: 64 to 16,384 bytes. */
  setMaxSendFragment(size: number): void {
    this.#channel.setMaxFragment(size);
  }

  #requireOpenTls13(what: string): void {
    if (!this.established || this.#ending || this.#over)
      throw misuse(`${what} needs an open, established connection`);
    if (this.negotiated.version !== 'TLSv1.3') throw misuse(`${what} needs TLS 1.3`);
  }

  #notify(call: () => void): void {
    if (!this.#over) this.#notifications.push(call);
  }

  /** The bytes reach `output` before this returns, even from inside a listener. */
  #send(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.#fail(error);
    }
    this.#flush();
    if (this.#notifications.length > 0) this.#pump();
  }

  #flush(): boolean {
    const bytes = this.#channel.takeOutput(this.#handshake.transport.allocate);
    if (bytes) this.#events.output(bytes);
    return bytes !== undefined;
  }

  #sendWaiting(): void {
    if (!this.#handshake.writable) return;
    const waiting = this.#unsent?.take(this.#unsent.length) ?? EMPTY;
    this.#unsent = undefined;
    this.#channel.sendData(waiting);
    if (this.#ending) this.#channel.close();
  }

  /** Runs until there is nothing to do. A call from a listener returns at once, and its work is picked up here. */
  #pump(): void {
    if (this.#pumping) return;
    this.#pumping = true;
    try {
      for (let busy = true; busy; ) {
        busy = this.#step();
        if (busy && this.#notifications.length === 0) continue;
        if (this.#flush()) busy = true;
        while (this.#notifications.length > 0) {
          busy = true;
          this.#notifications.shift()?.();
        }
      }
    } catch (error) {
      // A listener threw. That is the caller's to handle, and what is still queued must not be lost.
      queueMicrotask(() => this.#pump());
      throw error;
    } finally {
      this.#pumping = false;
    }
  }

  #step(): boolean {
    if (this.#over || this.#awaited === 'promise') return false;
    try {
      this.#flow ??= this.#jobs.shift();
      if (this.#flow && !this.#awaited) {
        this.#advance((flow) => flow.next());
        return true;
      }
      if (this.#readClosed) return false;
      const incoming = this.#channel.next();
      if (incoming) this.#accept(incoming);
      else if (this.#transportEnded) this.#closeRead(false);
      else return false;
    } catch (error) {
      this.#fail(error);
    }
    return true;
  }

  #accept(incoming: Incoming): void {
    if (incoming.kind === 'message') this.#acceptMessage(incoming.message);
    else if (incoming.kind === 'data') this.#acceptData(incoming.data);
    else this.#closeRead(true);
  }

  #acceptMessage(message: Message): void {
    if (this.#flow) {
      this.#advance((flow) => flow.next(message));
    } else {
      this.#flow = this.#handshake.afterwards?.receive(message);
      this.#advance((flow) => flow.next());
    }
  }

  #acceptData(data: Uint8Array): void {
    const early = this.#awaited === SERVER_STATES.WAIT_EOED;
    if (early) this.#handshake.countEarlyData(data.length);
    else if (this.#flow)
      fail(
        'unexpected_message',
        'UNEXPECTED_RECORD',
        'the peer sent application data in the middle of a handshake',
      );
    if (data.length > 0) this.#notify(() => this.#events.data?.(data, early));
  }

  #closeRead(closeNotify: boolean): void {
    if (!this.established || this.#flow) {
      throw new TlsError(undefined, 'the peer closed the connection before the TLS handshake was complete', {
        code: 'ECONNRESET',
      });
    }
    this.#readClosed = true;
    this.#channel.input.clear();
    this.#handshake.afterwards?.abandon?.();
    this.#notify(() => this.#events.end?.(closeNotify));
  }

  /** Runs the current flow to its next wait. */
  #advance(resume: Resume): void {
    const flow = this.#flow;
    if (!flow) return;
    this.#awaited = undefined;
    const step = resume(flow);
    if (!step.done && isPromise<unknown>(step.value)) {
      this.#waitFor(step.value);
    } else if (!this.#over) {
      if (step.done) this.#flow = undefined;
      else this.#awaited = step.value as State;
      this.#channel.endFlight();
      this.#tracer?.flush();
    }
    if (!this.#over) this.#sendWaiting();
  }

  #waitFor(promise: PromiseLike<unknown>): void {
    if (!this.#over) this.#awaited = 'promise';
    // The extra microtask lets a listener's exception surface as uncaught, not as a rejection of this promise.
    const resumeWith = (resume: Resume): void => queueMicrotask(() => this.#resume(resume));
    Promise.resolve(promise).then(
      (value) => resumeWith((flow) => flow.next(value)),
      (error: unknown) => resumeWith((flow) => flow.throw(error)),
    );
  }

  #resume(resume: Resume): void {
    if (this.#over) return;
    try {
      this.#advance(resume);
    } catch (error) {
      this.#fail(error);
    }
    this.#pump();
    if (!this.#over && this.#awaited !== 'promise') this.#events.drain?.();
  }

  #fail(cause: unknown): void {
    if (this.#over) return;
    const error = asTlsError(cause);
    this.#tracer?.flush();
    if (error.alert && !error.remote) this.#channel.sendFatalAlert(error.alert);
    this.#notify(() => this.#events.error(error));
    this.#shutDown(error);
  }

  #shutDown(reason?: Error): void {
    this.#over = true;
    this.#flow = undefined;
    this.#awaited = undefined;
    this.#unsent = undefined;
    this.#jobs.length = 0;
    this.#handshake.abandon(reason);
    this.#channel.destroy();
  }
}

type Resume = (flow: Flow<void>) => ReturnType<Flow<void>['next']>;
