/** The stored form of a session. A client is handed it as it is; a server seals it into a ticket. */
import { copy, fromLatin1, fromUtf8, latin1, utf8 } from '../wire/bytes.ts';
import { TlsError } from '../wire/errors.ts';
import { decode, type Reader } from '../wire/reader.ts';
import { encode } from '../wire/writer.ts';
import type { Role } from './extension.ts';
import { CIPHER_SUITES, type CipherSuite } from './suites.ts';

const FORMAT_VERSION = 1;
const CHECKSUM_LENGTH = 4;
const Flag = { server: 1, authorized: 2, certificateRequested: 4 } as const;

/** Times are milliseconds since 1970. An empty string or array stands for none. */
export interface Session {
  readonly role: Role;
  /** It implies the version. */
  readonly suite: CipherSuite;
  /** The PSK of TLS 1.3, or the master secret of TLS 1.2. */
  readonly secret: Uint8Array;
  readonly issuedAt: number;
  /** In seconds. */
  readonly lifetime: number;
  /** When the full handshake took place that this session goes back to. */
  readonly authenticatedAt: number;
  readonly ageAdd: number;
  readonly maxEarlyData: number;
  readonly serverName: string;
  /** The host that a client checked, or the `sessionContext` of a server. */
  readonly scope: string;
  readonly alpn: string;
  readonly ticket: Uint8Array;
  /** The session ID of TLS 1.2. */
  readonly id: Uint8Array;
  readonly certificateRequested: boolean;
  readonly certificateType: number;
  readonly chain: readonly Uint8Array[];
  /** The verdict on the chain. */
  readonly authorized: boolean;
  readonly peerSchemeId: number;
  readonly ocspResponse: Uint8Array;
  /** By the name of the handler. */
  readonly states: ReadonlyMap<string, Uint8Array>;
}

export function encodeSession(session: Session): Uint8Array {
  const flags =
    (session.role === 'server' ? Flag.server : 0) |
    (session.authorized ? Flag.authorized : 0) |
    (session.certificateRequested ? Flag.certificateRequested : 0);
  const bytes = encode((writer) => {
    writer.u8('format', FORMAT_VERSION);
    writer.u8('flags', flags);
    writer.u16('suite', session.suite.id);
    writer.vector(1, 'secret', session.secret);
    writer.u64('issued_at', Math.floor(session.issuedAt));
    writer.u32('lifetime', session.lifetime);
    writer.u64('authenticated_at', Math.floor(session.authenticatedAt));
    writer.u32('age_add', session.ageAdd);
    writer.u32('max_early_data', session.maxEarlyData);
    writer.vector(2, 'server_name', utf8(session.serverName));
    writer.vector(2, 'scope', utf8(session.scope));
    writer.vector(1, 'alpn', fromLatin1(session.alpn));
    writer.vector(2, 'ticket', session.ticket);
    writer.vector(1, 'id', session.id);
    writer.u8('certificate_type', session.certificateType);
    writer.list(3, 'chain', session.chain, (certificate) => writer.vector(3, 'certificate', certificate));
    writer.u16('peer_scheme', session.peerSchemeId);
    writer.vector(3, 'ocsp_response', session.ocspResponse);
    writer.list(3, 'states', session.states, ([name, state]) => {
      writer.vector(1, 'name', utf8(name));
      writer.vector(3, 'state', state);
    });
    writer.u32('checksum', 0);
  });
  const end = bytes.length - CHECKSUM_LENGTH;
  new DataView(bytes.buffer).setUint32(end, checksum(bytes.subarray(0, end)));
  return bytes;
}

/** Gives `undefined` for anything damaged, foreign or of a later format. */
export function decodeSession(bytes: Uint8Array): Session | undefined {
  try {
    return decode(copy(bytes), 'session', (reader) => {
      const body = reader.bytes(bytes.length - CHECKSUM_LENGTH, 'body');
      if (reader.u32('checksum') !== checksum(body) || body[0] !== FORMAT_VERSION) return undefined;
      const session = decode(body.subarray(1), 'session', readSession);
      return session && isPossible(session) ? session : undefined;
    });
  } catch (error) {
    if (error instanceof TlsError) return undefined;
    throw error;
  }
}

/** A session that no handshake could have made would fail the next one. */
function isPossible({ role, suite, ticket, authenticatedAt }: Session): boolean {
  const needsTicket = role === 'client' && suite.version === 'TLSv1.3';
  return Number.isSafeInteger(authenticatedAt) && (ticket.length > 0 || !needsTicket);
}

function readSession(reader: Reader): Session | undefined {
  const flags = reader.u8('flags');
  const suiteId = reader.u16('suite');
  const suite = CIPHER_SUITES.find(({ id }) => id === suiteId);
  return (
    suite && {
      role: flags & Flag.server ? 'server' : 'client',
      authorized: (flags & Flag.authorized) !== 0,
      certificateRequested: (flags & Flag.certificateRequested) !== 0,
      suite,
      secret: reader.opaque(1, 'secret', 32),
      issuedAt: reader.u64('issued_at'),
      lifetime: reader.u32('lifetime'),
      authenticatedAt: reader.u64('authenticated_at'),
      ageAdd: reader.u32('age_add'),
      maxEarlyData: reader.u32('max_early_data'),
      serverName: fromUtf8(reader.opaque(2, 'server_name')),
      scope: fromUtf8(reader.opaque(2, 'scope')),
      alpn: latin1(reader.opaque(1, 'alpn')),
      ticket: copy(reader.opaque(2, 'ticket')),
      id: reader.opaque(1, 'id', 0, 32),
      certificateType: reader.u8('certificate_type'),
      // What reaches the user is copied, since a view would carry the secret along in its buffer.
      chain: reader.list(3, 'chain', (chain) => copy(chain.opaque(3, 'certificate', 1))),
      peerSchemeId: reader.u16('peer_scheme'),
      ocspResponse: copy(reader.opaque(3, 'ocsp_response')),
      states: new Map(
        reader.list(
          3,
          'states',
          (list) => [fromUtf8(list.opaque(1, 'name')), copy(list.opaque(3, 'state'))] as const,
        ),
      ),
    }
  );
}

/** FNV-1a. It catches damage in storage, which would otherwise fail the handshake at the binder. It is no MAC. */
function checksum(bytes: Uint8Array): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < bytes.length; i++) hash = Math.imul(hash ^ (bytes[i] as number), 0x01000193);
  return hash >>> 0;
}
