import { Buffer } from 'node:buffer';
import { Readable } from 'node:stream';

const { push: plainPush } = Readable.prototype;

/**
 * `stream.push(bytes)`. To a reader that keeps up, that only emits `data`, and then takes a tick to ask for more. A
 * socket sends more unasked, so such a reader is served directly.
 */
export function push(stream: Readable, bytes: Uint8Array): boolean {
  const keepsUp =
    stream.readableFlowing === true &&
    stream.readableDidRead &&
    stream.readableLength === 0 &&
    stream.readable &&
    stream.listenerCount('data') > 0;
  const isPlain =
    stream.push === plainPush && !stream.readableEncoding && bytes instanceof Buffer && bytes.length > 0;
  if (!(keepsUp && isPlain)) return stream.push(bytes);
  stream.emit('data', bytes);
  return true;
}
