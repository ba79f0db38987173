/** Finds and checks the PSK that a client offers (RFC 8446 section 4.2.11). */
import type { KdfHash } from '../../keyschedule/kdf.ts';
import { EarlyStage } from '../../keyschedule/stages.ts';
import { copy, equal } from '../../wire/bytes.ts';
import { PskMode, type PskModeName } from '../../wire/codepoints.ts';
import { fail } from '../../wire/errors.ts';
import { settle } from '../../wire/maybe-promise.ts';
import type { ServerHandshake } from '../handshake.ts';
import type { ClientHello } from '../hello.ts';
import { MAX_PSK_OFFERS } from '../limits.ts';
import type { PskOffer } from '../negotiation.ts';
import type { ExternalPsk } from '../psk.ts';
import {
  acceptableBindings,
  type Binding,
  binderLabel,
  bindersLength,
  checkedPsk,
  unbindIdentity,
} from '../psk-binding.ts';
import { type Resumable, vetSession } from '../resumption.ts';
import type { Session } from '../session.ts';
import type { Flow } from '../states.ts';
import type { CipherSuite } from '../suites.ts';
import { openTicket } from './tickets.ts';

/** An offer whose key is known. One of `session` and `external` is set. */
export interface KnownPsk {
  readonly index: number;
  readonly offer: PskOffer;
  readonly binding: Binding;
  readonly key: Uint8Array;
  readonly hash: KdfHash;
  readonly session?: Session;
  readonly external?: ExternalPsk;
}

/** A PSK whose binder was right. */
export interface ChosenPsk extends KnownPsk {
  readonly stage: EarlyStage;
  readonly resumable: Resumable | undefined;
}

export function sharedPskMode({ config, negotiation }: ServerHandshake): PskModeName | undefined {
  return config.settings.pskModes.find((mode) => negotiation.peerPskModes?.includes(PskMode[mode]));
}

/** The first ticket that opens and the first known external PSK that one of `suites` can use, in the client's order. */
export function* findPsks(handshake: ServerHandshake, suites: readonly CipherSuite[]): Flow<KnownPsk[]> {
  const offers = handshake.negotiation.pskOffers.slice(0, MAX_PSK_OFFERS);
  if (offers.length === 0 || !sharedPskMode(handshake)) return [];
  const bindings = yield* acceptableBindings(handshake);
  const known: KnownPsk[] = [];
  for (const [index, offer] of offers.entries()) {
    for (const binding of bindings) {
      const identity = unbindIdentity(offer.identity, binding);
      if (!identity) continue;
      const session = openTicket(handshake, identity);
      if (session) {
        const isFirst = known.length === 0 && session.suite.version === 'TLSv1.3';
        if (isFirst)
          known.push({ index, offer, binding, key: session.secret, hash: session.suite.hash, session });
        continue;
      }
      const external = yield* findExternal(handshake, copy(identity));
      const hash = external?.hash ?? 'sha256';
      if (external && suites.some((suite) => suite.hash === hash)) {
        return [...known, { index, offer, binding, key: external.key, hash, external }];
      }
    }
  }
  return known;
}

/** The first usable PSK. A wrong binder ends the handshake; anything else that is wrong only passes the PSK over. */
export function* choosePsk(
  handshake: ServerHandshake,
  hello: ClientHello,
  known: readonly KnownPsk[],
): Flow<ChosenPsk | undefined> {
  const { negotiation, transcript, kdf } = handshake;
  for (const psk of known) {
    if (psk.hash !== kdf.hash) continue;
    const stage = new EarlyStage(kdf, psk.key, handshake.observe);
    const truncated = hello.bytes.subarray(0, hello.bytes.length - bindersLength(negotiation.pskOffers));
    if (
      !equal(
        psk.offer.binder,
        stage.binder(binderLabel(psk.external, psk.binding), transcript.hash(kdf, truncated)),
      )
    ) {
      fail(
        'decrypt_error',
        'BINDER_DOES_NOT_VERIFY',
        'the PSK binder is wrong: the client holds another key under this identity',
      );
    }
    const resumable = psk.session && (yield* vetSession(handshake, psk.session, negotiation.serverName));
    if (resumable || psk.external) return { stage, resumable, ...psk };
  }
  return undefined;
}

function* findExternal(
  { config, handlers }: ServerHandshake,
  identity: Uint8Array,
): Flow<ExternalPsk | undefined> {
  for (const handler of handlers.having('findPsk')) {
    const psk = yield* handler.run((hooks) => hooks.findPsk?.(identity));
    if (psk) return yield* handler.run(() => checkedPsk(psk));
  }
  const psk = yield* settle(config.options.findPsk?.(identity));
  return psk ? checkedPsk(psk) : undefined;
}
