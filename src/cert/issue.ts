import type * as X509 from '@peculiar/x509';
import { defaultProvider } from '#default-provider';
import type { PublicKey } from '../crypto/keys.ts';
import { loadMlDsa } from '../crypto/ml-dsa.ts';
import type { CryptoProvider, SigningKey } from '../crypto/provider.ts';
import { isAscii, printable, toHex } from '../wire/bytes.ts';
import { invalidOption } from '../wire/errors.ts';
import { checkOptionNames } from '../wire/options.ts';
import { type Certificate, type KeyUsage, parseCertificate } from './certificate.ts';
import { KEY_USAGES } from './extensions.ts';
import { type Identity, readIdentities, signingKeyOf } from './files/identity.ts';
import { type FileInput, readCertificateEntries, toPem } from './files/pem.ts';
import { readPrivateKey } from './files/private-key.ts';
import { encodePrivateKey, encodePublicKey, generateKey, type KeyType } from './issue-keys.ts';
import { type IssueHash, librarySigner } from './issue-signer.ts';

export type { KeyType };

/** A certificate and its PKCS#8 private key, both in PEM. */
export interface IssuedCertificate {
  readonly cert: string;
  readonly key: string;
}

export interface Issuer {
  readonly cert: FileInput;
  readonly key: FileInput;
  readonly passphrase?: string | undefined;
}

interface SigningOptions {
  /** By default SHA-256, or the hash that suits the issuer's key. EdDSA and ML-DSA have no choice. */
  readonly hash?: IssueHash | undefined;
  readonly provider?: CryptoProvider | undefined;
}

export interface IssueCertificateOptions extends SigningOptions {
  /** A distinguished name such as `O=Example, CN=Test CA`, or just the common name. */
  readonly subject: string;
  /** Self-signed when absent. */
  readonly issuer?: Issuer | undefined;
  /** The type of key to generate: `p256` by default. RSA keys have 2048 bits. */
  readonly keyType?: KeyType | undefined;
  /** A private key to certify, in place of a new one. */
  readonly key?: FileInput | undefined;
  /** DNS names and IP addresses. */
  readonly hosts?: readonly string[] | undefined;
  readonly ca?: boolean | undefined;
  readonly pathLength?: number | undefined;
  /** Extended key usage: `server`, `client` or dotted OIDs. By default the certificate is not restricted. */
  readonly purposes?: readonly string[] | undefined;
  /** By default what the key needs. An empty list leaves the extension out. */
  readonly keyUsage?: readonly KeyUsage[] | undefined;
  /** By default an hour ago, for the sake of slow clocks. */
  readonly notBefore?: Date | undefined;
  /** By default a year from now, or from `notBefore` if that is later. */
  readonly notAfter?: Date | undefined;
  /** Positive, in hexadecimal. Random by default. */
  readonly serialNumber?: string | undefined;
  /** Each `value` is DER. One of these replaces a generated extension with the same OID. */
  readonly extensions?: readonly { oid: string; critical?: boolean; value: Uint8Array }[] | undefined;
}

export interface IssueCrlOptions extends SigningOptions {
  readonly issuer: Issuer;
  /** Certificates, or serial numbers in hexadecimal. Of a chain, the first certificate is revoked. */
  readonly revoked: readonly (FileInput | { readonly cert: FileInput })[];
  /** By default an hour ago. */
  readonly thisUpdate?: Date | undefined;
  /** By default a week from now, or from `thisUpdate` if that is later. */
  readonly nextUpdate?: Date | undefined;
}

const CERTIFICATE_OPTIONS: readonly (keyof IssueCertificateOptions)[] = [
  'subject',
  'issuer',
  'keyType',
  'key',
  'hosts',
  'ca',
  'pathLength',
  'purposes',
  'keyUsage',
  'notBefore',
  'notAfter',
  'serialNumber',
  'extensions',
  'hash',
  'provider',
];
const CRL_OPTIONS: readonly (keyof IssueCrlOptions)[] = [
  'issuer',
  'revoked',
  'thisUpdate',
  'nextUpdate',
  'hash',
  'provider',
];
const HOUR = 3_600_000;
const DAY = 24 * HOUR;
const PURPOSES: ReadonlyMap<string, string> = new Map([
  ['server', '1.3.6.1.5.5.7.3.1'],
  ['client', '1.3.6.1.5.5.7.3.2'],
]);
const DOTTED_OID = /^[0-2](\.\d+)+$/;
const SERIAL_NUMBER = /^[0-9a-f]+$/i;

/** The library takes a fifth of a second to load, which a program that issues nothing should not pay. */
async function loadLibrary(): Promise<typeof X509> {
  await Promise.all([import('reflect-metadata'), loadMlDsa()]);
  return import('@peculiar/x509');
}

/** Makes an X.509 certificate, and a key for it unless one is given. */
export async function issueCertificate(options: IssueCertificateOptions): Promise<IssuedCertificate> {
  checkOptionNames('issueCertificate', options, CERTIFICATE_OPTIONS);
  const { subject, provider = defaultProvider } = options;
  if (typeof subject !== 'string') invalidOption('subject must be a name such as "CN=localhost"');
  await loadLibrary();
  const privateKey =
    options.key !== undefined
      ? readPrivateKey(provider, options.key)
      : await generateKey(provider, options.keyType ?? 'p256');
  const key = signingKeyOf(provider, privateKey);
  const issuer = options.issuer ? readIssuer(provider, options.issuer) : { key };
  const name = subject.includes('=') ? subject : { commonName: subject };
  return {
    cert: await certifyKey(key.publicKey, name, issuer, options),
    key: toPem('PRIVATE KEY', encodePrivateKey(privateKey, key.publicKey)),
  };
}

/**
 * A certificate in PEM for a key whose private half may be elsewhere. A `commonName` is never parsed, so it may be a
 * peer's text. An issuer without a certificate is the subject itself.
 */
export async function certifyKey(
  publicKey: PublicKey,
  subject: string | { readonly commonName: string },
  issuer: { readonly key: SigningKey; readonly certificate?: Certificate },
  options: Omit<IssueCertificateOptions, 'subject' | 'issuer' | 'key' | 'keyType'>,
): Promise<string> {
  const { hosts = [], ca = false, pathLength, purposes = [], provider = defaultProvider } = options;
  if (!Array.isArray(hosts)) invalidOption('hosts takes an array of names and addresses');
  if (pathLength !== undefined && !(ca && Number.isInteger(pathLength) && pathLength >= 0)) {
    invalidOption('pathLength must be a whole number, and needs ca: true');
  }
  const serialNumber = options.serialNumber ?? `01${toHex(provider.randomBytes(16))}`;
  if (!SERIAL_NUMBER.test(serialNumber) || /^0+$/.test(serialNumber)) {
    invalidOption('serialNumber must be a positive number in hexadecimal');
  }
  const x509 = await loadLibrary();
  const { spki, bits } = encodePublicKey(publicKey);
  const nameless = typeof subject !== 'string' && subject.commonName === '';
  const name = new x509.Name(
    typeof subject === 'string' ? subject : nameless ? '' : [{ CN: [{ utf8String: subject.commonName }] }],
  );

  const usages = options.keyUsage ?? defaultKeyUsage(publicKey.type, ca);
  const generated: X509.Extension[] = [
    new x509.BasicConstraintsExtension(ca, pathLength, true),
    new x509.SubjectKeyIdentifierExtension(toHex(provider.hash('sha1', bits))),
    ...authorityKeyId(x509, issuer.certificate),
  ];
  if (usages.length > 0) generated.push(new x509.KeyUsagesExtension(usageFlags(usages), true));
  if (purposes.length > 0) generated.push(new x509.ExtendedKeyUsageExtension(purposes.map(purposeOid)));
  if (hosts.length > 0)
    generated.push(new x509.SubjectAlternativeNameExtension(hosts.map(hostName), nameless));
  const extra = (options.extensions ?? []).map(
    ({ oid, critical = false, value }) => new x509.Extension(oid, critical, new Uint8Array(value)),
  );

  const [notBefore, notAfter] = period(options.notBefore, options.notAfter, 365 * DAY);
  const { crypto, ...signing } = librarySigner(x509, issuer.key, options.hash);
  const certificate = await x509.X509CertificateGenerator.create(
    {
      ...signing,
      serialNumber: wholeBytes(serialNumber),
      subject: name,
      issuer: issuer.certificate ? new x509.Name(new Uint8Array(issuer.certificate.subject)) : name,
      notBefore,
      notAfter,
      publicKey: new Uint8Array(spki),
      extensions: [...generated.filter(({ type }) => !extra.some((other) => other.type === type)), ...extra],
    },
    crypto,
  );
  return toPem('CERTIFICATE', new Uint8Array(certificate.rawData));
}

/** Makes a certificate revocation list, in PEM. */
export async function issueCrl(options: IssueCrlOptions): Promise<string> {
  checkOptionNames('issueCrl', options, CRL_OPTIONS);
  const x509 = await loadLibrary();
  const issuer = readIssuer(options.provider ?? defaultProvider, options.issuer);
  const [thisUpdate, nextUpdate] = period(options.thisUpdate, options.nextUpdate, 7 * DAY);
  const { crypto, ...signing } = librarySigner(x509, issuer.key, options.hash);
  const serialNumbers = new Set(options.revoked.map(serialNumberOf));
  const crl = await x509.X509CrlGenerator.create(
    {
      ...signing,
      issuer: new x509.Name(new Uint8Array(issuer.certificate.subject)),
      thisUpdate,
      nextUpdate,
      extensions: authorityKeyId(x509, issuer.certificate),
      entries: [...serialNumbers].map((serialNumber) => ({ serialNumber, revocationDate: thisUpdate })),
    },
    crypto,
  );
  return toPem('X509 CRL', new Uint8Array(crl.rawData));
}

export function readIssuer(provider: CryptoProvider, files: Issuer): Identity & { certificate: Certificate } {
  const [identity] = readIdentities(provider, files);
  if (!identity?.chain[0]) invalidOption('issuer must have both a cert and a key');
  return { ...identity, certificate: parseCertificate(identity.chain[0]) };
}

function authorityKeyId(x509: typeof X509, issuer: Certificate | undefined): X509.Extension[] {
  return issuer?.subjectKeyId ? [new x509.AuthorityKeyIdentifierExtension(toHex(issuer.subjectKeyId))] : [];
}

function defaultKeyUsage(keyType: string, ca: boolean): KeyUsage[] {
  if (keyType === 'x25519' || keyType === 'x448') return ['keyAgreement'];
  if (ca) return ['digitalSignature', 'keyCertSign', 'cRLSign'];
  return keyType === 'rsa' ? ['digitalSignature', 'keyEncipherment'] : ['digitalSignature'];
}

function usageFlags(usages: readonly KeyUsage[]): number {
  if (usages.some((usage) => !KEY_USAGES.includes(usage))) {
    invalidOption(`keyUsage takes ${KEY_USAGES.join(', ')}`);
  }
  return usages.reduce((flags, usage) => flags | (1 << KEY_USAGES.indexOf(usage)), 0);
}

function purposeOid(purpose: string): string {
  const oid = PURPOSES.get(purpose) ?? purpose;
  if (!DOTTED_OID.test(oid)) invalidOption('purposes takes "server", "client" or dotted OIDs');
  return oid;
}

function hostName(host: string): X509.JsonGeneralName {
  const isIpv6 = /^[\da-f.]*:[\da-f:.]+$/i.test(host);
  const url = isIpv6 ? `http://[${host}]` : `http://${host}`;
  if ((isIpv6 || /^[^\s,:/\\?#@%]+$/.test(host)) && URL.canParse(url)) {
    // URL spells an IPv6 address, and an international name, the one way that the library reads.
    const { hostname } = new URL(url);
    if (isIpv6) return { type: 'ip', value: hostname.slice(1, -1) };
    if (!/^[\d.]+$/.test(hostname)) return { type: 'dns', value: isAscii(host) ? host : hostname };
    // URL also takes octal and short forms of IPv4, which mean different things to different programs.
    if (hostname === host) return { type: 'ip', value: host };
  }
  return invalidOption(`hosts takes names and addresses, not "${printable(String(host))}"`);
}

/** In whole seconds (RFC 5280 section 4.1.2.5). Given only an end in the past, the period starts before that. */
function period(start: Date | undefined, end: Date | undefined, length: number): [Date, Date] {
  const now = Date.now();
  const from = Number(start ?? Math.min(now, Number(end ?? now)) - HOUR);
  const to = Number(end ?? Math.max(now, from) + length);
  if (Number.isNaN(from + to)) invalidOption('a date is invalid');
  const inSeconds = (time: number): Date => new Date(Math.floor(time / 1000) * 1000);
  return [inSeconds(from), inSeconds(to)];
}

function serialNumberOf(entry: IssueCrlOptions['revoked'][number]): string {
  if (typeof entry === 'string' && SERIAL_NUMBER.test(entry)) return wholeBytes(entry);
  const [first] = readCertificateEntries(
    typeof entry === 'object' && 'cert' in entry ? entry.cert : entry,
    'revoked',
  );
  return wholeBytes(toHex(parseCertificate(first?.der as Uint8Array).serialNumber));
}

function wholeBytes(hex: string): string {
  const digits = BigInt(`0x${hex}`).toString(16);
  return digits.length % 2 === 0 ? digits : `0${digits}`;
}
