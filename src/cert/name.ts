import { isAscii, latin1, printable, toHex } from '../wire/bytes.ts';
import { type DerElement, openSequence, Tag } from './der.ts';

export const COMMON_NAME = '2.5.4.3';
export const EMAIL_ADDRESS = '1.2.840.113549.1.9.1';

const SHORT_NAMES: ReadonlyMap<string, string> = new Map([
  [COMMON_NAME, 'CN'],
  ['2.5.4.4', 'SN'],
  ['2.5.4.5', 'serialNumber'],
  ['2.5.4.6', 'C'],
  ['2.5.4.7', 'L'],
  ['2.5.4.8', 'ST'],
  ['2.5.4.9', 'street'],
  ['2.5.4.10', 'O'],
  ['2.5.4.11', 'OU'],
  ['2.5.4.12', 'title'],
  ['2.5.4.42', 'GN'],
  ['0.9.2342.19200300.100.1.1', 'UID'],
  ['0.9.2342.19200300.100.1.25', 'DC'],
  [EMAIL_ADDRESS, 'emailAddress'],
]);

export interface NameAttribute {
  readonly oid: string;
  readonly value: DerElement;
  /** `undefined` unless the value is a well-formed string. */
  readonly text: string | undefined;
}

/** The relative distinguished names of a Name, in the order of the encoding. */
export function parseName(der: Uint8Array): NameAttribute[][] {
  const name: NameAttribute[][] = [];
  for (const parts = openSequence(der, 'a name'); !parts.done; ) {
    const attributes: NameAttribute[] = [];
    const part = parts.enter('a part of a name', Tag.set);
    do {
      const fields = part.enter('a name attribute');
      const oid = fields.oid('the type of a name attribute');
      const value = fields.element('the value of a name attribute');
      fields.end('a name attribute');
      attributes.push({ oid, value, text: decodeString(value) });
    } while (!part.done);
    name.push(attributes);
  }
  return name;
}

/** The values of one attribute type. One that is no string is given byte for byte, so that checks still see it. */
export function attributeValues(der: Uint8Array, oid: string): string[] {
  return parseName(der)
    .flat()
    .filter((attribute) => attribute.oid === oid)
    .map(({ text, value }) => text ?? latin1(value.contents));
}

/** "CN=..., O=...", most specific part first, and safe to print. */
export function describeName(der: Uint8Array): string {
  const describe = ({ oid, value, text }: NameAttribute): string =>
    `${SHORT_NAMES.get(oid) ?? oid}=${text ?? `#${toHex(value.encoded)}`}`;
  const parts = parseName(der).map((attributes) => attributes.map(describe).join('+'));
  return printable(parts.reverse().join(', ')) || '(empty name)';
}

/**
 * Equal for names that match (RFC 5280 section 7.1), and a prefix of the key of each name beneath this one.
 * As in OpenSSL, the string type, ASCII case and extra white space do not count; Unicode is not folded.
 */
export function nameKey(der: Uint8Array): string {
  const attributeKey = ({ oid, value, text }: NameAttribute): string => {
    if (text === undefined) return `${oid}#${toHex(value.encoded)}`;
    return `${oid}=${lowerAscii(text.replace(/[ \t-\r]+/g, ' ').replace(/^ | $/g, ''))}`;
  };
  return parseName(der)
    .map((attributes) => JSON.stringify(attributes.map(attributeKey).sort()))
    .join('');
}

/** `toLowerCase` alone would turn the Kelvin sign into a "k". */
export function lowerAscii(text: string): string {
  if (isAscii(text)) return text.toLowerCase();
  return text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}

const utf8Decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

function decodeString({ tag, contents }: DerElement): string | undefined {
  switch (tag) {
    case Tag.utf8String:
      try {
        return utf8Decoder.decode(contents);
      } catch {
        return undefined;
      }
    case Tag.printableString:
    case Tag.ia5String:
    case Tag.teletexString:
    case Tag.numericString:
    case Tag.visibleString:
      return latin1(contents);
    case Tag.bmpString:
      return decodeWide(contents, 2);
    case Tag.universalString:
      return decodeWide(contents, 4);
    default:
      return undefined;
  }
}

function decodeWide(bytes: Uint8Array, width: 2 | 4): string | undefined {
  if (bytes.length % width !== 0) return undefined;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let text = '';
  for (let offset = 0; offset < bytes.length; offset += width) {
    const codePoint = width === 2 ? view.getUint16(offset) : view.getUint32(offset);
    if (codePoint > 0x10ffff) return undefined;
    text += String.fromCodePoint(codePoint);
  }
  return text;
}
