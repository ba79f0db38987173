import type { CryptoProvider } from '../../crypto/provider.ts';
import type { Extension, ExtensionContext, ExtensionHooks, KeyExchange } from '../../handshake/extension.ts';
import { failOnBadShare, type KeyShareOffer, type NamedGroup } from '../../handshake/groups.ts';
import { ExtensionType, type Namer, namerOfList } from '../../wire/codepoints.ts';
import { fail } from '../../wire/errors.ts';
import { andThen, type MaybePromise, runTask, settle, type Task } from '../../wire/maybe-promise.ts';
import type { Reader } from '../../wire/reader.ts';
import type { Body, Writer } from '../../wire/writer.ts';

interface Entry {
  readonly id: number;
  readonly share: Uint8Array;
}

interface Offer {
  readonly group: NamedGroup;
  readonly offer: KeyShareOffer;
}

/** RFC 8446 section 4.2.8 */
export const keyShare: Extension = {
  name: 'key_share',
  type: ExtensionType.key_share,
  messages: ['ClientHello', 'HelloRetryRequest', 'ServerHello'],
  powers: ['negotiate', 'key-exchange'],
  client,
  server,
};

function* makeOffers(groups: readonly NamedGroup[], provider: CryptoProvider): Task<Offer[]> {
  const offers: Offer[] = [];
  for (const group of groups) offers.push({ group, offer: yield* settle(group.offer(provider)) });
  return offers;
}

function client(context: ExtensionContext): ExtensionHooks {
  const { settings, negotiated, provider } = context;
  const name = namerOfList(settings.groups);
  let offers: readonly Offer[] | undefined;
  let exchange: KeyExchange | undefined;

  function offerShares(): MaybePromise<Body> {
    const { retryGroup } = negotiated;
    // A retry that names no group gets the same shares again.
    if (offers && !retryGroup) return writeShares(offers);
    const groups = retryGroup ? [retryGroup] : (settings.keyShares ?? []);
    return andThen(runTask(makeOffers(groups, provider)), writeShares);
  }

  function writeShares(made: readonly Offer[]): Body {
    const { retryGroup, grease } = negotiated;
    offers = made;
    const entries = made.map(({ group, offer }) => ({ id: group.id, share: offer.share }));
    if (grease !== undefined && !retryGroup) entries.unshift({ id: grease, share: Uint8Array.of(0) });
    return (writer) => writer.list(2, 'client_shares', entries, (entry) => writeEntry(writer, entry, name));
  }

  function readRetry(body: Reader): void {
    const id = body.u16('selected_group', name);
    const retryGroup = settings.groups.find((group) => group.id === id);
    if (!retryGroup || offers?.some(({ group }) => group === retryGroup)) {
      const why = retryGroup ? 'already has a key share' : 'was not offered or is not enabled';
      fail('illegal_parameter', 'WRONG_CURVE', `the HelloRetryRequest asks for ${name(id)}, which ${why}`);
    }
    context.negotiate({ retryGroup });
  }

  function readAnswer(body: Reader): MaybePromise<void> {
    const { id, share } = readEntry(body, name);
    body.end();
    const { group, offer } = offers?.find(({ group }) => group.id === id) ?? {};
    if (!group || !offer)
      fail('illegal_parameter', 'WRONG_CURVE', `the server answered for ${name(id)}, which has no key share`);
    return andThen(offer.finish(share), (secret) => {
      exchange = { secret: secret ?? failOnBadShare(group), peerShare: share, key: offer.key };
      context.negotiate({ group });
    });
  }

  return {
    write: { ClientHello: offerShares },
    read: { HelloRetryRequest: readRetry, ServerHello: readAnswer },
    keyExchange: () => exchange,
  };
}

function server(context: ExtensionContext): ExtensionHooks {
  const { settings, negotiated, provider } = context;
  const name = namerOfList(settings.groups);
  let entries: readonly Entry[] = [];
  let exchange: KeyExchange | undefined;

  function readShares(body: Reader): void {
    entries = body.list(2, 'client_shares', (list) => readEntry(list, name));
    const ids = entries.map(({ id }) => id);
    if (new Set(ids).size < ids.length)
      fail('illegal_parameter', 'DUPLICATE_KEY_SHARE', 'the client sent two key shares for one group');
    context.negotiate({ peerKeyShareGroups: ids });
  }

  /** A group that has a share saves a round trip, so it wins over one that is preferred but has none. */
  function chooseGroup(): void {
    const { version, peerGroups = [], peerKeyShareGroups = [], retried, retryGroup } = negotiated;
    if (version !== 'TLSv1.3') return;
    const shared = settings.groups.filter(({ id }) => peerGroups.includes(id));
    const group = shared.find(({ id }) => peerKeyShareGroups.includes(id));
    if (!retried) {
      context.negotiate({ group, retryGroup: group ? undefined : shared[0] });
      return;
    }
    const expected = retryGroup ?? negotiated.group ?? group ?? shared[0];
    if (group !== expected || (retryGroup && peerKeyShareGroups.length > 1)) {
      fail(
        'illegal_parameter',
        'WRONG_CURVE',
        'the second ClientHello does not have the key share that the retry called for',
      );
    }
    context.negotiate({ group });
  }

  function writeAnswer(): MaybePromise<Body | undefined> {
    const { group } = negotiated;
    const peerShare = entries.find(({ id }) => id === group?.id)?.share;
    if (!group || !peerShare) return undefined;
    return andThen(group.answer(provider, peerShare), (answer): Body => {
      const { share, secret, key } = answer ?? failOnBadShare(group);
      exchange = { secret, peerShare, key };
      return (writer) => writeEntry(writer, { id: group.id, share }, name);
    });
  }

  return {
    read: { ClientHello: readShares },
    after: { ClientHello: chooseGroup },
    write: {
      HelloRetryRequest() {
        const { retryGroup } = negotiated;
        return retryGroup && ((writer) => writer.u16('selected_group', retryGroup.id, name));
      },
      ServerHello: writeAnswer,
    },
    keyExchange: () => exchange,
  };
}

function readEntry(reader: Reader, name: Namer): Entry {
  return { id: reader.u16('group', name), share: reader.opaque(2, 'key_exchange', 1) };
}

function writeEntry(writer: Writer, { id, share }: Entry, name: Namer): void {
  writer.u16('group', id, name);
  writer.vector(2, 'key_exchange', share);
}
