import { Buffer } from 'node:buffer';
import type { Duplex } from 'node:stream';
import { type Allocator, EMPTY } from '../../wire/bytes.ts';
import { borrowOutput, isBorrowed, isWorthRecycling, recycle } from './output-buffers.ts';
import { isKernelSocket } from './tap.ts';

export type Callback = (error?: Error | null) => void;

/** Writes to a transport, and tells when that has taken all that was written. */
export class Outlet {
  readonly #transport: Duplex;
  #corked = false;
  #unflushed = 0;
  #onFlushed: Callback | undefined;
  #batch: 'closed' | 'open' | 'used' = 'closed';

  constructor(transport: Duplex) {
    this.#transport = transport;
  }

  get isFlushed(): boolean {
    return this.#unflushed === 0;
  }

  /** Memory for what will be sent. Only the kernel is sure not to keep the bytes. */
  readonly allocate: Allocator = (length) =>
    isWorthRecycling(length) && isKernelSocket(this.#transport)
      ? borrowOutput(length)
      : Buffer.allocUnsafe(length);

  send(bytes: Uint8Array): void {
    const transport = this.#transport;
    // Writing to a stream that has ended would raise an error on it.
    if (transport.writableEnded) return;
    this.#unflushed++;
    if (isBorrowed(bytes)) {
      transport.write(bytes, this.#recycling(bytes));
    } else if (this.#batch === 'open' && !this.#corked && isKernelSocket(transport)) {
      transport.write(bytes);
      if (transport.writable && transport.writableLength === 0) this.#batch = 'used';
      else transport.write(EMPTY, this.#written);
    } else {
      transport.write(bytes, this.#written);
    }
  }

  /** A callback on a write costs a tick. In a batch, a write that the kernel takes at once has none. */
  openBatch(): void {
    this.#batch = 'open';
  }

  /** That write counts as done from here on: `atOnce`, or in the next tick. */
  closeBatch(atOnce: boolean): void {
    const wasUsed = this.#batch === 'used';
    this.#batch = 'closed';
    if (!wasUsed) return;
    if (atOnce) this.#written();
    else process.nextTick(this.#written);
  }

  /** All that `action` sends leaves in one system call. */
  whileCorked<T>(action: () => T): T {
    if (!this.#corked) {
      this.#corked = true;
      this.#transport.cork?.();
    }
    try {
      return action();
    } finally {
      this.uncork();
    }
  }

  uncork(): void {
    if (!this.#corked) return;
    this.#corked = false;
    this.#transport.uncork?.();
  }

  /** A failure is reported by the transport's own events. */
  end(callback: () => void): void {
    this.#corked = false;
    this.#transport.end(callback);
  }

  whenFlushed(callback: Callback): void {
    const earlier = this.#onFlushed;
    if (this.isFlushed) process.nextTick(callback);
    else this.#onFlushed = earlier ? inTurn(earlier, callback) : callback;
  }

  /** Fails those who wait for the flush. */
  giveUp(error: Error): void {
    this.#written(error);
  }

  #recycling(bytes: Uint8Array): Callback {
    return (error) => {
      if (!error) recycle(bytes);
      this.#written(error);
    };
  }

  readonly #written: Callback = (error) => {
    if (--this.#unflushed > 0 && !error) return;
    const waiting = this.#onFlushed;
    this.#onFlushed = undefined;
    waiting?.(error);
  };
}

function inTurn(first: Callback, second: Callback): Callback {
  return (error) => {
    first(error);
    second(error);
  };
}
