import { type OnReadOpts, Socket, type SocketConstructorOpts } from 'node:net';
import type { Duplex } from 'node:stream';
import { codedError, wrongType } from '../errors.ts';
import { Handle } from './handle.ts';
import { adoptHttp2Wrappers } from './http2-wrapper.ts';
import { Link } from './link.ts';
import type { Callback } from './outlet.ts';

export interface StreamSocketOptions {
  readonly allowHalfOpen?: boolean | undefined;
  readonly highWaterMark?: number | undefined;
  readonly onread?: OnReadOpts | undefined;
  readonly pauseOnConnect?: boolean | undefined;
}

/** The members of net.Socket that its types leave out or make read-only. */
interface Internals {
  _handle: Handle | null;
  _host: string | null;
  _parent: Socket | null;
  _sockname: unknown;
  connecting: boolean;
}

const CONNECT_EVENTS = ['lookup', 'connectionAttempt', 'connectionAttemptFailed', 'connectionAttemptTimeout'];

export const LINK: unique symbol = Symbol('link');

function toBytes(chunk: string | Uint8Array, encoding: BufferEncoding): Uint8Array {
  return typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk;
}

/** net.Socket sets the last three on a copy. Were they missing, V8 would build new hidden classes for each socket. */
function socketOptions(allowHalfOpen: boolean, highWaterMark: number | undefined): SocketConstructorOpts {
  const options = { allowHalfOpen, highWaterMark, emitClose: false, autoDestroy: true, decodeStrings: false };
  return options;
}

/** A net.Socket that runs over another stream, or over a socket of its own if it is given none. */
export class StreamSocket extends Socket {
  readonly [LINK]: Link;

  constructor(stream?: Duplex | null, options: StreamSocketOptions = {}) {
    if (stream && (typeof stream.write !== 'function' || typeof stream.pause !== 'function')) {
      throw wrongType('socket', 'an instance of net.Socket or stream.Duplex', stream);
    }
    super(socketOptions(Boolean((stream ?? options).allowHalfOpen), options.highWaterMark));
    const transport = stream ?? new Socket(socketOptions(true, undefined));
    const self = this as unknown as Internals;
    this[LINK] = new Link(this, transport, stream ? undefined : options.onread);
    self._handle = new Handle(this[LINK], StreamSocket, () => adoptHttp2Wrappers(this, StreamSocket));
    if (options.pauseOnConnect) this.pause();
    if (transport instanceof Socket) this.#follow(transport, !stream);
  }

  #follow(transport: Socket, own: boolean): void {
    const self = this as unknown as Internals;
    self._parent = transport;
    self.connecting = transport.pending && !transport.destroyed;
    if (!self.connecting) return;
    for (const event of own ? CONNECT_EVENTS : [])
      transport.on(event, (...args) => this.emit(event, ...args));
    transport.once('connect', () => {
      if (this.destroyed) return;
      self.connecting = false;
      self._sockname = null;
      const { autoSelectFamilyAttemptedAddresses } = transport;
      if (autoSelectFamilyAttemptedAddresses) Object.assign(this, { autoSelectFamilyAttemptedAddresses });
      this.emit('connect');
      this.emit('ready');
    });
  }

  override connect(...args: unknown[]): this {
    const { transport } = this[LINK];
    if (this.destroyed || !(transport instanceof Socket)) {
      throw codedError('ERR_SOCKET_CLOSED', 'a TLS socket connects once, and only over a net.Socket');
    }
    if (typeof args.at(-1) === 'function') this.once('connect', args.pop() as () => void);
    if (!transport.connecting) Reflect.apply(transport.connect, transport, args);
    (this as unknown as Internals)._host = (transport as unknown as Internals)._host;
    return this;
  }

  override resetAndDestroy(): this {
    const { transport } = this[LINK];
    if (!(transport instanceof Socket)) throw codedError('ERR_INVALID_HANDLE_TYPE', 'only TCP can be reset');
    if (this.connecting) return this.once('connect', () => this.resetAndDestroy());
    transport.resetAndDestroy();
    return this.destroy();
  }

  override pause(): this {
    this[LINK].setPaused(true);
    return super.pause();
  }

  override resume(): this {
    this[LINK].setPaused(false);
    return super.resume();
  }

  override write(
    chunk: string | Uint8Array,
    encoding?: BufferEncoding | Callback,
    callback?: Callback,
  ): boolean {
    if (callback || typeof encoding === 'function') this[LINK].writesAreWatched = true;
    return super.write(chunk, encoding as BufferEncoding, callback);
  }

  override _read(): void {
    this[LINK].read();
  }

  override _write(chunk: string | Uint8Array, encoding: BufferEncoding, callback: Callback): void {
    this[LINK].write(toBytes(chunk, encoding), chunk.length, callback);
  }

  override _writev(
    chunks: { chunk: string | Uint8Array; encoding: BufferEncoding }[],
    callback: Callback,
  ): void {
    const bytes = Buffer.concat(chunks.map(({ chunk, encoding }) => toBytes(chunk, encoding)));
    this[LINK].write(
      bytes,
      chunks.reduce((sum, { chunk }) => sum + chunk.length, 0),
      callback,
    );
  }

  override _final(callback: Callback): void {
    this[LINK].end(callback);
  }

  override _destroy(error: Error | null, callback: Callback): void {
    const handle = (this as unknown as Internals)._handle;
    if (handle) handle.wasConnecting = this.connecting;
    super._destroy(error, callback);
  }
}
