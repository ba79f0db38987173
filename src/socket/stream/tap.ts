import { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { codedError } from '../errors.ts';

export interface Sink {
  /** The bytes are only lent. False means: deliver no more until the stream is resumed. */
  data(bytes: Uint8Array): boolean;
  end(): void;
  error(error: Error): void;
}

/** Empties the stream's buffer without showing it to the old listeners. */
function takeBuffered(socket: Socket): Uint8Array[] {
  const chunks: Uint8Array[] = [];
  if (!socket.readableLength) return chunks;
  const { emit } = socket;
  socket.emit = () => false;
  try {
    for (let chunk = socket.read(); chunk !== null; chunk = socket.read()) {
      chunks.push(typeof chunk === 'string' ? Buffer.from(chunk, socket.readableEncoding ?? 'utf8') : chunk);
    }
  } finally {
    socket.emit = emit;
  }
  return chunks;
}

/** All sockets read into this, one at a time, which saves Node an allocation of 64 KiB for each read. */
let readBuffer: Uint8Array | undefined;
/** Room for a write of 256 KiB with what its records add. */
const READ_BUFFER_LENGTH = 320 * 1024;
/** malloc puts a large block 16 bytes into a page. On AMD, the kernel can take ten times as long to copy to there. */
const READ_BUFFER_OFFSET = 48;

/** Where a net.Socket keeps its `onread` option. No public method sets that once the socket exists. */
const [BUFFER, CALLBACK] = ['kBuffer', 'kBufferCb'].map((name) =>
  Object.getOwnPropertySymbols(new Socket()).find(({ description }) => description === name),
);

interface NativeHandle {
  useUserBuffer?(buffer: Uint8Array): void;
}

/** A TCP socket or a pipe of Node's, and no subclass that may do anything with the bytes. */
export function isKernelSocket(stream: Duplex): boolean {
  return Object.getPrototypeOf(stream) === Socket.prototype && stream.write === Socket.prototype.write;
}

/** Sets `onread` where that is possible and safe. A socket that had its own must be diverted in any case. */
function readInto(socket: Socket, deliver: (chunk: Uint8Array) => boolean): void {
  if (!BUFFER || !CALLBACK) return;
  const internals = socket as unknown as { _handle?: NativeHandle; [key: symbol]: unknown };
  const handle = internals._handle;
  if (!internals[CALLBACK]) {
    if (!isKernelSocket(socket) || (handle && !handle.useUserBuffer)) return;
    readBuffer ??= new Uint8Array(READ_BUFFER_LENGTH).subarray(READ_BUFFER_OFFSET);
    internals[BUFFER] = readBuffer;
    handle?.useUserBuffer?.(readBuffer);
    // With `onread` these two would stop and start the reading, which is no longer for the socket's old users to do.
    socket.pause = Duplex.prototype.pause as Socket['pause'];
    socket.resume = Duplex.prototype.resume as Socket['resume'];
  }
  internals[CALLBACK] = (length: number, buffer: Uint8Array): boolean => deliver(buffer.subarray(0, length));
}

/**
 * Takes a socket's input before it reaches the stream, so that the listeners of its plaintext days fall silent and
 * cannot steal a byte. What is buffered, or put back within this tick, is delivered first.
 */
function tapSocket(socket: Socket, sink: Sink): () => void {
  let held: (Uint8Array | null)[] | undefined = takeBuffered(socket);
  let wanted = true;
  if (socket.readableEnded) held.push(null);
  const deliver = (chunk: Uint8Array | null): boolean => {
    if (held) held.push(chunk && Buffer.from(chunk));
    else if (chunk === null) sink.end();
    else wanted = sink.data(chunk);
    return wanted;
  };
  socket.push = deliver;
  socket.unshift = (chunk: Uint8Array | string, encoding?: BufferEncoding) =>
    void held?.unshift(typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk);
  socket.on('end', () => deliver(null));
  readInto(socket, deliver);

  // As with node:tls, a failed read or write is an error of the TLS socket alone.
  const { destroy } = socket;
  socket.destroy = (error?: NodeJS.ErrnoException, ...rest: []) => {
    const isOurs = !socket.destroyed && (error?.syscall === 'read' || error?.syscall === 'write');
    if (isOurs) sink.error(error);
    return destroy.call(socket, isOurs ? undefined : error, ...rest);
  };

  const resume = (): void => {
    wanted = true;
    if (!socket.destroyed && !socket.pending) socket._read(socket.readableHighWaterMark);
  };
  process.nextTick(() => {
    const chunks = held ?? [];
    held = undefined;
    for (const chunk of chunks) deliver(chunk);
    if (socket.pending) socket.once('connect', resume);
    else if (wanted) resume();
  });
  return resume;
}

function tapDuplex(stream: Duplex, sink: Sink): () => void {
  stream.on('data', (chunk: unknown) => {
    if (!(chunk instanceof Uint8Array)) {
      sink.error(codedError('ERR_STREAM_WRAP', 'Stream has StringDecoder set or is in objectMode'));
    } else if (!sink.data(chunk)) stream.pause();
  });
  stream.on('end', () => sink.end());
  // Until the next tick, the caller may still be adding listeners.
  stream.pause();
  process.nextTick(() => (stream.readableEnded ? sink.end() : stream.resume()));
  return () => {
    if (stream.isPaused()) process.nextTick(() => stream.resume());
  };
}

/** Sends all input of `stream` to `sink`, from the next tick on. Gives the function that resumes it. */
export function tap(stream: Duplex, sink: Sink): () => void {
  stream.on('error', (error) => sink.error(error));
  return stream instanceof Socket ? tapSocket(stream, sink) : tapDuplex(stream, sink);
}
