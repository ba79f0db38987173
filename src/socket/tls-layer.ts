import type { Config } from '../handshake/config.ts';
import { Connection } from '../handshake/connection.ts';
import type { ConnectionEvents, TransportInfo } from '../handshake/events.ts';
import type { Allocator } from '../wire/bytes.ts';
import { ContentType } from '../wire/codepoints.ts';
import type { TlsError } from '../wire/errors.ts';
import { warnOnce } from './diagnostics.ts';
import type { Layer, Link } from './stream/link.ts';

/** What the layer needs from its socket, and tells it. */
export interface LayerOwner extends Pick<ConnectionEvents, 'session'> {
  /** The port that the user named, which behind a proxy is not the transport's. */
  readonly targetPort: number | undefined;
  /** Asked for when the handshake starts, so that the socket can be set up until then. */
  config(): Config;
  observers(): Pick<ConnectionEvents, 'keylog' | 'trace'>;
  /** Held writes go out after this returns, so its listeners can still refuse the peer. */
  secure(): void;
  /** Early data was accepted. True if the user takes it now, false to hold it until the handshake is done. */
  earlyData(): boolean;
  failed(error: unknown): void;
}

function isRecordHeader([type, majorVersion]: Uint8Array): boolean {
  return majorVersion === 3 || Object.values<unknown>(ContentType).includes(type);
}

function warnOfHandler(message: string): void {
  warnOnce(message, 'GlasstlsWarning');
}

/** Runs a `Connection` between a socket and its transport. */
export class TlsLayer implements Layer {
  connection: Connection | undefined;
  earlyDataBytes = 0;
  truncated = false;
  maxFragment: number | undefined;
  readonly #link: Link;
  readonly #owner: LayerOwner;
  #writable = false;
  #established = false;
  #destroyed = false;
  #heldWrite: (() => void) | undefined;
  #heldEarlyData: Uint8Array[] | undefined;
  #startWanted = false;
  /** The first bytes were no TLS record. Like Node, answer such a peer with no alert, which it could not read. */
  #foreign = false;

  constructor(link: Link, owner: LayerOwner) {
    this.#link = link;
    this.#owner = owner;
  }

  /** The handshake starts once the transport is connected. */
  start(): void {
    if (this.#startWanted) return;
    this.#startWanted = true;
    const { transport } = this.#link;
    const begin = (): void => this.#open()?.start();
    if ('pending' in transport && transport.pending && 'connecting' in transport)
      transport.once('connect', begin);
    else process.nextTick(begin);
  }

  #open(): Connection | undefined {
    if (this.#destroyed) return undefined;
    try {
      this.connection ??= this.#connect();
    } catch (error) {
      this.#owner.failed(error);
    }
    return this.connection;
  }

  #connect(): Connection {
    const link = this.#link;
    const owner = this.#owner;
    const connection = new Connection(
      owner.config(),
      {
        output: (bytes) => this.#foreign || link.outlet.send(bytes),
        error: (error: TlsError) => {
          link.linger = true;
          owner.failed(error);
        },
        secure: () => this.#secure(),
        earlyData: () => {
          if (owner.earlyData()) this.#release();
          else this.#heldEarlyData = [];
        },
        data: (bytes, early) => {
          if (early) this.earlyDataBytes += bytes.length;
          if (this.#heldEarlyData) this.#heldEarlyData.push(bytes);
          else link.deliver(bytes);
        },
        end: (closeNotify) => {
          this.truncated = !closeNotify;
          link.deliverEnd();
        },
        drain: () => link.resume(),
        warning: warnOfHandler,
        session: (session) => owner.session?.(session),
        ...owner.observers(),
      },
      new TransportView(link, owner.targetPort),
    );
    if (this.maxFragment) connection.setMaxSendFragment(this.maxFragment);
    return connection;
  }

  #secure(): void {
    this.#established = true;
    const early = this.#heldEarlyData ?? [];
    this.#heldEarlyData = undefined;
    try {
      this.#owner.secure();
    } finally {
      this.#release();
      for (const bytes of early) this.#link.deliver(bytes);
    }
  }

  #release(): void {
    const go = this.#heldWrite;
    this.#writable = true;
    this.#heldWrite = undefined;
    go?.();
  }

  receive(bytes: Uint8Array): boolean {
    if (!this.connection && bytes.length > 1) this.#foreign = !this.#startWanted && !isRecordHeader(bytes);
    const connection = this.#open();
    if (!connection) return true;
    if (this.#established) return connection.receive(bytes);
    // The last flight and the first data share a packet, or Nagle's algorithm would hold the data for a round trip.
    return this.#link.outlet.whileCorked(() => connection.receive(bytes));
  }

  /** Early data that waits unread must not keep the Finished behind it from being read. */
  get mustRead(): boolean {
    return !this.#established;
  }

  receiveEnd(): void {
    this.#open()?.receiveEnd();
  }

  whenWritable(go: () => void): void {
    if (this.#writable) {
      go();
    } else {
      this.#heldWrite = go;
      this.start();
    }
  }

  write(bytes: Uint8Array): void {
    this.connection?.write(bytes);
  }

  end(): void {
    this.connection?.end();
  }

  destroy(): void {
    this.#destroyed = true;
    this.#heldWrite = undefined;
    this.#heldEarlyData = undefined;
    this.connection?.destroy();
  }
}

/** The address is looked up only for a handler that asks, since that costs a system call. */
class TransportView implements TransportInfo {
  readonly allocate: Allocator;
  readonly #port: number | undefined;
  readonly #link: Link;

  constructor(link: Link, port: number | undefined) {
    this.#link = link;
    this.#port = port;
    this.allocate = link.outlet.allocate;
  }

  get peerPort(): number | undefined {
    return this.#port ?? (this.#link.transport as { remotePort?: number }).remotePort;
  }

  get peerAddress(): string | undefined {
    return (this.#link.transport as { remoteAddress?: string }).remoteAddress;
  }
}
