/** Numbers assigned by IANA, under the registry's names. */

export const ContentType = {
  change_cipher_spec: 20,
  alert: 21,
  handshake: 22,
  application_data: 23,
} as const;

export const HandshakeType = {
  HelloRequest: 0,
  ClientHello: 1,
  ServerHello: 2,
  NewSessionTicket: 4,
  EndOfEarlyData: 5,
  EncryptedExtensions: 8,
  Certificate: 11,
  ServerKeyExchange: 12,
  CertificateRequest: 13,
  ServerHelloDone: 14,
  CertificateVerify: 15,
  ClientKeyExchange: 16,
  Finished: 20,
  CertificateStatus: 22,
  KeyUpdate: 24,
  MessageHash: 254,
  /** A record, not a message. TLS 1.2 orders it among the messages, so it has a number that no message can have. */
  ChangeCipherSpec: 256,
} as const;

export const ExtensionType = {
  server_name: 0,
  max_fragment_length: 1,
  status_request: 5,
  supported_groups: 10,
  ec_point_formats: 11,
  signature_algorithms: 13,
  application_layer_protocol_negotiation: 16,
  signed_certificate_timestamp: 18,
  padding: 21,
  encrypt_then_mac: 22,
  extended_master_secret: 23,
  compress_certificate: 27,
  record_size_limit: 28,
  session_ticket: 35,
  pre_shared_key: 41,
  early_data: 42,
  supported_versions: 43,
  cookie: 44,
  psk_key_exchange_modes: 45,
  certificate_authorities: 47,
  oid_filters: 48,
  post_handshake_auth: 49,
  signature_algorithms_cert: 50,
  key_share: 51,
  renegotiation_info: 0xff01,
} as const;

export const ProtocolVersion = {
  SSLv3: 0x0300,
  TLSv1: 0x0301,
  'TLSv1.1': 0x0302,
  'TLSv1.2': 0x0303,
  'TLSv1.3': 0x0304,
} as const;

/** The versions that this stack speaks. */
export type Version = 'TLSv1.2' | 'TLSv1.3';

export const PskMode = { psk_ke: 0, psk_dhe_ke: 1 } as const;
export type PskModeName = keyof typeof PskMode;

export const X509_CERTIFICATE_TYPE = 0;

/** Gives a number its name, for traces and errors. */
export type Namer = (id: number) => string;

/** RFC 8701 */
export function isGrease(id: number): boolean {
  return (id & 0x0f0f) === 0x0a0a && id >> 8 === (id & 0xff);
}

export function unnamed(id: number): string {
  return isGrease(id) ? 'GREASE' : `0x${id.toString(16).padStart(4, '0')}`;
}

export function namerOf(table: Readonly<Record<string, number>>): Namer {
  const names = new Map(Object.entries(table).map(([name, id]) => [id, name]));
  return (id) => names.get(id) ?? unnamed(id);
}

export function namerOfList(list: readonly { readonly id: number; readonly name: string }[]): Namer {
  return (id) => list.find((entry) => entry.id === id)?.name ?? unnamed(id);
}

export const contentTypeName: Namer = namerOf(ContentType);
export const handshakeTypeName: Namer = namerOf(HandshakeType);
export const extensionTypeName: Namer = namerOf(ExtensionType);
export const versionName: Namer = namerOf(ProtocolVersion);

/** As people write it: "TLS 1.0". */
export function describeVersion(id: number): string {
  if (id === ProtocolVersion.SSLv3) return 'SSL 3.0';
  return id > ProtocolVersion.SSLv3 && id <= ProtocolVersion['TLSv1.3']
    ? `TLS 1.${id - ProtocolVersion.TLSv1}`
    : `version ${unnamed(id)}`;
}
