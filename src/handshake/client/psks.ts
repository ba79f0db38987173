/** The PSKs that a client offers (RFC 8446 section 4.2.11). */
import { HASH_LENGTH } from '../../crypto/keys.ts';
import { Kdf, type KdfHash } from '../../keyschedule/kdf.ts';
import { EarlyStage } from '../../keyschedule/stages.ts';
import { settle } from '../../wire/maybe-promise.ts';
import type { ClientHandshake } from '../handshake.ts';
import { MAX_TICKET_LENGTH } from '../limits.ts';
import type { PskOffer } from '../negotiation.ts';
import type { ExternalPsk } from '../psk.ts';
import {
  acceptableBindings,
  type Binding,
  binderLabel,
  bindersLength,
  bindIdentity,
  checkedPsk,
} from '../psk-binding.ts';
import { type Resumable, vetSession } from '../resumption.ts';
import { decodeSession } from '../session.ts';
import type { Flow } from '../states.ts';

/** One of `resumable` and `external` is set. */
export interface OfferedPsk {
  readonly identity: Uint8Array;
  readonly hash: KdfHash;
  readonly binding: Binding;
  readonly stage: EarlyStage;
  readonly resumable?: Resumable;
  readonly external?: ExternalPsk;
}

/** The session of the options, if it may be offered in either version. */
export function* usableSession(handshake: ClientHandshake): Flow<Resumable | undefined> {
  const { options, settings } = handshake.config;
  const session = options.session && decodeSession(options.session);
  if (!session || session.ticket.length > MAX_TICKET_LENGTH) return undefined;
  const { version, hash } = session.suite;
  const hasSuite = settings.suites.some((suite) =>
    version === 'TLSv1.3' ? suite.version === version && suite.hash === hash : suite === session.suite,
  );
  return hasSuite ? yield* vetSession(handshake, session, handshake.negotiation.serverName) : undefined;
}

export function* gatherPsks(
  handshake: ClientHandshake,
  resumable: Resumable | undefined,
): Flow<OfferedPsk[]> {
  const { provider, settings } = handshake.config;
  if (!settings.versions.includes('TLSv1.3')) return [];
  const bindings = yield* acceptableBindings(handshake);
  const offer = (
    identity: Uint8Array,
    key: Uint8Array,
    hash: KdfHash,
    { resumable, external }: Pick<OfferedPsk, 'resumable' | 'external'>,
  ): OfferedPsk[] =>
    bindings.map((binding) => ({
      resumable,
      external,
      identity: bindIdentity(identity, binding),
      hash,
      binding,
      stage: new EarlyStage(new Kdf(provider, hash), key, handshake.observe),
    }));

  const psks: OfferedPsk[] = [];
  if (resumable?.session.suite.version === 'TLSv1.3') {
    const { ticket, secret, suite } = resumable.session;
    if (ticket.length * bindings.length <= MAX_TICKET_LENGTH)
      psks.push(...offer(ticket, secret, suite.hash, { resumable }));
  }
  for (const external of yield* externalPsks(handshake)) {
    const { identity, key, hash = 'sha256' } = external;
    const hasSuite = settings.suites.some((suite) => suite.version === 'TLSv1.3' && suite.hash === hash);
    if (hasSuite) psks.push(...offer(identity, key, hash, { external }));
  }
  return psks;
}

/** The binders are zeros until `fillBinders` has the rest of the hello. */
export function pskOffers(psks: readonly OfferedPsk[], now: number): PskOffer[] {
  return psks.map(({ identity, hash, resumable }) => {
    const session = resumable?.session;
    const obfuscatedAge = session
      ? (Math.max(0, Math.floor(now - session.issuedAt)) + session.ageAdd) % 2 ** 32
      : 0;
    return { identity, obfuscatedAge, binder: new Uint8Array(HASH_LENGTH[hash]) };
  });
}

/** Writes the binders into the end of `hello`, which is not yet in the transcript. */
export function fillBinders(
  { transcript, negotiation }: ClientHandshake,
  psks: readonly OfferedPsk[],
  hello: Uint8Array,
): void {
  const truncated = hello.subarray(0, hello.length - bindersLength(negotiation.pskOffers));
  let offset = truncated.length + 2;
  for (const { stage, external, binding } of psks) {
    const binder = stage.binder(binderLabel(external, binding), transcript.hash(stage.kdf, truncated));
    hello.set(binder, offset + 1);
    offset += 1 + binder.length;
  }
}

function* externalPsks({ config, handlers }: ClientHandshake): Flow<ExternalPsk[]> {
  const psks = (yield* settle(config.options.offerPsks?.() ?? [])).map(checkedPsk);
  for (const handler of handlers.having('offerPsks')) {
    const offered = yield* handler.run((hooks) => hooks.offerPsks?.() ?? []);
    psks.push(...(yield* handler.run(() => offered.map(checkedPsk))));
  }
  return psks;
}
