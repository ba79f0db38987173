import { equal } from '../../wire/bytes.ts';
import type { Certificate } from '../certificate.ts';
import type { Crl } from '../crl.ts';
import { type ChainFailure, failure, quote, quoteName } from '../verdict.ts';
import { type Context, type Path, topOf } from './context.ts';

export interface Candidate {
  readonly path: Path;
  /** The path ends at a trust anchor. If not, it is a dead end. */
  readonly anchored: boolean;
}

/** Every path that names and key identifiers allow, depth first and likeliest first. Gives at least one. */
export function* candidatePaths(context: Context, path: Path): Generator<Candidate, void> {
  const top = topOf(path);
  const selfSigned = looksSelfSigned(top);
  const anchored = (selfSigned || context.allowPartialTrustChain) && context.trust.has(top);
  const issuers = anchored || selfSigned ? [] : issuersAbove(context, path);
  if (issuers.length === 0) yield { path, anchored };
  for (const issuer of issuers) {
    context.budget.spend('issuers');
    yield* candidatePaths(context, [...path, issuer]);
  }
}

/** Trusted certificates come first, and within each source the current ones. */
function issuersAbove({ trust, intermediates, time }: Context, path: Path): Certificate[] {
  const top = topOf(path);
  const fits = (issuer: Certificate): boolean => mayHaveSigned(issuer, top) && !path.includes(issuer);
  const lapsed = ({ notBefore, notAfter }: Certificate): number =>
    Number(time < notBefore || time > notAfter);
  const sent = intermediates.filter((issuer) => fits(issuer) && !trust.has(issuer));
  const currentFirst = (a: Certificate, b: Certificate): number => lapsed(a) - lapsed(b);
  return trust.issuersOf(top).filter(fits).sort(currentFirst).concat(sent.sort(currentFirst));
}

/** Judges by the name, the key identifier and the kind of key. It proves nothing. */
export function mayHaveSigned(issuer: Certificate, signed: Certificate | Crl): boolean {
  if (issuer.subjectKey !== signed.issuerKey) return false;
  const { authorityKeyId, signatureAlgorithm } = signed;
  if (authorityKeyId && issuer.subjectKeyId && !equal(authorityKeyId, issuer.subjectKeyId)) return false;
  const keyType = issuer.publicKey.type;
  if (!signatureAlgorithm || keyType === 'unknown') return true;
  if (signatureAlgorithm.type === 'ecdsa') return keyType === 'ec';
  return (
    signatureAlgorithm.type === keyType || (keyType === 'rsa' && signatureAlgorithm.type.startsWith('rsa'))
  );
}

/** A root is trusted for being in the store, so its own signature is never checked. */
export function looksSelfSigned(certificate: Certificate): boolean {
  return mayHaveSigned(certificate, certificate);
}

/** Why a path reaches no trust anchor. */
export function explainDeadEnd({ trust, purpose }: Context, path: Path): ChainFailure {
  const top = topOf(path);
  const peer = purpose ?? 'peer';
  const known = path.slice(1).findLast((certificate) => trust.has(certificate));
  if (known) {
    return failure(
      'UNABLE_TO_GET_ISSUER_CERT',
      `the trusted certificate ${quote(known)} is not a root; trust its issuer, ${quoteName(known.issuer)}, ` +
        'as well, or set `allowPartialTrustChain`',
    );
  }
  const namesake =
    trust.issuersOf(top).length > 0 ? ' (a trusted certificate has that name, but is another)' : '';
  if (looksSelfSigned(top)) {
    return failure(
      path.length === 1 ? 'DEPTH_ZERO_SELF_SIGNED_CERT' : 'SELF_SIGNED_CERT_IN_CHAIN',
      `${quote(top)} vouches for itself and is not trusted${namesake}; if you know it to be genuine, add it to \`ca\``,
    );
  }
  const issuer = quoteName(top.issuer) + namesake;
  if (path.length === 1) {
    return failure(
      'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
      `the ${peer} did not send its intermediate, ${issuer}, or that is a root which is not trusted; ` +
        `append an intermediate to the ${peer}'s \`cert\`, or add a root to \`ca\``,
    );
  }
  return failure(
    'UNABLE_TO_GET_ISSUER_CERT_LOCALLY',
    `${quote(top)} was issued by ${issuer}, which is not trusted and which the ${peer} did not send; ` +
      'if that is a root that you trust, add it to `ca`',
  );
}
