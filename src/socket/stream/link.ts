import { type OnReadOpts, Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { codedError } from '../errors.ts';
import { OnreadSink } from './onread.ts';
import { type Callback, Outlet } from './outlet.ts';
import { push } from './push.ts';
import { tap } from './tap.ts';

/** What stands between a socket and its transport. It answers through the link's `deliver` and `outlet`. */
export interface Layer {
  /** Go on reading although the socket's buffer is full. */
  readonly mustRead?: boolean;
  /** The bytes are only lent. False means: stop reading until `resume`. */
  receive(bytes: Uint8Array): boolean;
  receiveEnd(): void;
  /** Calls `go` once `write` and `end` may be called. */
  whenWritable(go: () => void): void;
  write(bytes: Uint8Array): void;
  /** May be called twice. */
  end(): void;
}

/** A large write goes out in pieces, so that it is not held twice and so that its progress counts as activity. */
const WRITE_PIECE = 256 * 1024;
/** After this much the event loop gets a turn, as with node:tls. One writer could else hold it until the kernel is full. */
const LARGE_WRITE = 64 * 1024;
/** How long a last alert may take to leave. */
const LINGER_MS = 1000;

/** Moves bytes between a socket and its transport, with back-pressure both ways, and closes the two together. */
export class Link {
  layer: Layer = {
    receive: (bytes) => this.deliver(Buffer.from(bytes)),
    receiveEnd: () => this.deliverEnd(),
    whenWritable: (go) => go(),
    write: (bytes) => this.outlet.send(bytes),
    end: () => {},
  };
  readonly transport: Duplex;
  readonly outlet: Outlet;
  bytesRead = 0;
  bytesWritten = 0;
  /** Let what was sent reach the transport before closing it. */
  linger = false;
  /** Some write of the user's has had a callback. */
  writesAreWatched = false;
  readonly #socket: Socket & { _unrefTimer(): void };
  readonly #resume: () => void;
  readonly #onread: OnreadSink | undefined;
  #full = false;
  #stopped = false;
  #readEnded = false;
  #transportEnded = false;
  #transportClosed: boolean;
  #onClosed: (() => void) | undefined;
  /** The callback of the write or the end that is under way. */
  #pending: Callback | undefined;

  constructor(socket: Socket, transport: Duplex, onread: OnReadOpts | undefined) {
    this.#socket = socket as Socket & { _unrefTimer(): void };
    this.transport = transport;
    this.outlet = new Outlet(transport);
    this.#onread = typeof onread?.callback === 'function' ? new OnreadSink(onread, socket) : undefined;
    this.#resume = tap(transport, {
      data: (bytes) => this.#receive(bytes),
      end: () => this.#receiveEnd(),
      error: (error) => this.#fail(error),
    });
    this.#transportClosed = transport.destroyed;
    if (transport.destroyed) process.nextTick(() => this.#closed());
    else transport.prependOnceListener('close', () => this.#closed());
  }

  #isBackedUp(): boolean {
    return this.#full && !this.layer.mustRead;
  }

  #receive(bytes: Uint8Array): boolean {
    const socket = this.#socket;
    if (socket.destroyed) return true;
    socket._unrefTimer();
    if (!this.writesAreWatched) this.outlet.openBatch();
    try {
      this.#stopped = !this.layer.receive(bytes) || this.#isBackedUp();
    } finally {
      // A callback or `drain` must not overtake the ticks that the listeners have queued.
      this.outlet.closeBatch(!this.writesAreWatched && !socket.writableNeedDrain);
    }
    return !this.#stopped;
  }

  #receiveEnd(): void {
    if (this.#transportEnded || this.#socket.destroyed) return;
    this.#transportEnded = true;
    this.layer.receiveEnd();
  }

  /** A peer that has said all it had to say may hang up. That is an error only for a later write. */
  #fail(error: NodeJS.ErrnoException): void {
    const isHangUp = error.code === 'ECONNRESET' || error.code === 'EPIPE';
    if (!(isHangUp && this.#readEnded)) this.#socket.destroy(error);
  }

  #closed(): void {
    this.#transportClosed = true;
    const socket = this.#socket;
    // The last input may still wait in the layer, behind a hook.
    const willEnd = this.#readEnded || (this.#transportEnded && this.#stopped);
    // A transport with no native handle closes so soon that the socket's `error` event is still to come.
    if (this.#onClosed && socket.errored) process.nextTick(() => this.#onClosed?.());
    else if (this.#onClosed) this.#onClosed();
    else if (!willEnd || socket.readableEnded) socket.destroy();
    else socket.once('end', () => process.nextTick(() => socket.destroy()));
  }

  deliver(bytes: Uint8Array): boolean {
    if (this.#socket.destroyed) return true;
    this.bytesRead += bytes.length;
    this.#full = !(this.#onread ? this.#onread.push(bytes) : push(this.#socket, bytes));
    return !this.#full;
  }

  deliverEnd(): void {
    this.#readEnded = true;
    (this.#onread ?? this.#socket).push(null);
    if (!this.#onread) this.#socket.read(0);
  }

  /** The socket's reader wants more. */
  read(): void {
    if (this.#onread) return;
    this.#full = false;
    this.resume();
  }

  /** With `onread` there is no stream buffer, and only the user pauses and resumes. */
  setPaused(paused: boolean): void {
    if (!this.#onread) return;
    if (paused) this.#onread.pause();
    else process.nextTick(() => this.#resumeOnread());
  }

  #resumeOnread(): void {
    this.#full = this.#socket.isPaused() || !this.#onread?.resume();
    this.resume();
  }

  resume(): void {
    if (!this.#stopped || this.#isBackedUp()) return;
    this.#stopped = false;
    this.#resume();
  }

  /** `counted` is this write's part of the socket's `writableLength`, in which a string counts by its characters. */
  write(bytes: Uint8Array, counted: number, callback: Callback): void {
    this.bytesWritten += bytes.length;
    this.#pending = callback;
    this.layer.whenWritable(() => {
      const isLast = this.#socket.writableEnded && this.#socket.writableLength === counted;
      this.#writeFrom(bytes, 0, isLast);
    });
  }

  #writeFrom(bytes: Uint8Array, offset: number, isLast: boolean): void {
    if (this.#socket.destroyed) return;
    if (this.transport.writableEnded || this.transport.destroyed) {
      this.#finish(codedError('EPIPE', 'write EPIPE: the connection beneath TLS is closed'));
      return;
    }
    const end = offset + WRITE_PIECE;
    this.#socket._unrefTimer();
    const piece = bytes.length > WRITE_PIECE ? bytes.subarray(offset, end) : bytes;
    // An empty write may follow the one that has ended the layer.
    if (piece.length > 0) this.#writePiece(piece, isLast && end >= bytes.length);
    const goOn: Callback = (error) =>
      error || end >= bytes.length ? this.#finish(error) : this.#writeFrom(bytes, end, isLast);
    this.outlet.whenFlushed(
      bytes.length < LARGE_WRITE ? goOn : (error) => (error ? goOn(error) : setImmediate(goOn)),
    );
  }

  #writePiece(bytes: Uint8Array, isLast: boolean): void {
    if (!isLast) {
      this.layer.write(bytes);
      return;
    }
    // The layer's closing words share a packet with the last data.
    this.outlet.whileCorked(() => {
      this.layer.write(bytes);
      this.layer.end();
    });
  }

  end(callback: Callback): void {
    this.#pending = callback;
    this.layer.whenWritable(() => {
      if (this.#socket.destroyed) return;
      if (this.transport.destroyed || this.transport.writableEnded) return this.#finish();
      this.layer.end();
      this.outlet.end(() => this.#finish());
    });
  }

  #finish(error?: Error | null): void {
    const callback = this.#pending;
    this.#pending = undefined;
    callback?.(error);
  }

  /** Destroys the transport. `callback` comes after the socket's `error` event, if there is one. */
  close(callback: () => void, wasConnecting: boolean): void {
    const { transport } = this;
    const cause = this.#socket.errored;
    this.#onClosed = () => {
      this.#onClosed = undefined;
      if (this.#pending) this.#finish(Object.assign(canceled(wasConnecting), { cause }));
      callback();
    };
    const destroy = (): void => {
      const willTell = transport instanceof Socket && !this.#transportClosed;
      transport.destroy?.();
      if (!willTell) setImmediate(() => this.#onClosed?.());
    };
    this.outlet.uncork();
    if (this.linger && !this.outlet.isFlushed) {
      const timer = setTimeout(() => this.outlet.giveUp(canceled(false)), LINGER_MS);
      this.outlet.whenFlushed(() => {
        clearTimeout(timer);
        destroy();
      });
    } else destroy();
  }
}

function canceled(wasConnecting: boolean): Error {
  return wasConnecting
    ? codedError('ERR_SOCKET_CLOSED_BEFORE_CONNECTION', 'Socket closed before the connection was established')
    : Object.assign(codedError('ECANCELED', 'write ECANCELED: the socket was closed first'), {
        syscall: 'write',
      });
}
