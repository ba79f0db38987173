export const EMPTY: Uint8Array = new Uint8Array(0);

const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

export function utf8(text: string): Uint8Array {
  // Labels and names are short and ASCII. For those the encoder costs twenty times as much as a loop.
  return text.length <= 64 && isAscii(text) ? fromLatin1(text) : encoder.encode(text);
}

export function isAscii(text: string): boolean {
  for (let i = 0; i < text.length; i++) if (text.charCodeAt(i) > 0x7f) return false;
  return true;
}

export function fromUtf8(bytes: Uint8Array): string {
  return bytes.length <= 64 && bytes.every((byte) => byte <= 0x7f) ? latin1(bytes) : decoder.decode(bytes);
}

/** The inverse of `latin1`. */
export function fromLatin1(text: string): Uint8Array {
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

/** One character for each byte, so that no byte is lost or replaced. */
export function latin1(bytes: Uint8Array): string {
  let text = '';
  for (const byte of bytes) text += String.fromCharCode(byte);
  return text;
}

/** Gives memory of the wanted length, every byte of which the caller will write. */
export type Allocator = (length: number) => Uint8Array;

export const fresh: Allocator = (length) => new Uint8Array(length);

export function concat(parts: readonly Uint8Array[], allocate: Allocator = fresh): Uint8Array {
  let length = 0;
  for (const part of parts) length += part.length;
  const joined = allocate(length);
  let offset = 0;
  for (const part of parts) {
    joined.set(part, offset);
    offset += part.length;
  }
  return joined;
}

/** `slice` is no substitute: on a Node Buffer it shares the memory. */
export function copy(bytes: Uint8Array): Uint8Array {
  return new Uint8Array(bytes);
}

/** The time taken depends on the lengths alone, so this is fit for secrets. */
export function equal(a: Uint8Array, b: Uint8Array): boolean {
  if (a.length !== b.length) return false;
  let difference = 0;
  for (let i = 0; i < a.length; i++) difference |= (a[i] as number) ^ (b[i] as number);
  return difference === 0;
}

export function toHex(bytes: Uint8Array): string {
  let text = '';
  for (const byte of bytes) text += byte.toString(16).padStart(2, '0');
  return text;
}

/** With no padding. */
export function toBase64url(bytes: Uint8Array): string {
  return btoa(latin1(bytes)).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
}

export function fromHex(text: string): Uint8Array {
  if (!/^(?:[0-9a-f]{2})*$/i.test(text)) throw new TypeError('expected pairs of hexadecimal digits');
  return Uint8Array.from({ length: text.length / 2 }, (_, i) =>
    Number.parseInt(text.slice(2 * i, 2 * i + 2), 16),
  );
}

/** Makes a peer's text safe for an error message or a terminal: control and format characters are escaped. */
export function printable(text: string, maxLength = 200): string {
  const escaped = text
    .slice(0, maxLength)
    .replace(/[\p{C}\p{Zl}\p{Zp}]/gu, (character) => `\\u{${character.codePointAt(0)?.toString(16)}}`);
  return text.length > maxLength ? `${escaped}...` : escaped;
}
