import type { Extension } from '../../handshake/extension.ts';
import type { PskOffer } from '../../handshake/negotiation.ts';
import { ExtensionType, namerOf, PskMode } from '../../wire/codepoints.ts';
import { fail } from '../../wire/errors.ts';
import type { Reader } from '../../wire/reader.ts';
import type { Body } from '../../wire/writer.ts';

const modeName = namerOf(PskMode);
/** RFC 8701 section 2 */
const GREASE_MODE = 0x0b;

/** RFC 8446 section 4.2.9 */
export const pskKeyExchangeModes: Extension = {
  name: 'psk_key_exchange_modes',
  type: ExtensionType.psk_key_exchange_modes,
  messages: ['ClientHello'],
  powers: ['negotiate'],
  client: ({ settings, negotiated }) => ({
    write: {
      ClientHello() {
        const modes: number[] = settings.pskModes.map((name) => PskMode[name]);
        if (negotiated.grease !== undefined) modes.unshift(GREASE_MODE);
        return (writer) => writer.list(1, 'ke_modes', modes, (mode) => writer.u8('mode', mode, modeName));
      },
    },
  }),
  server: (context) => ({
    read: {
      ClientHello: (body) =>
        context.negotiate({ peerPskModes: body.list(1, 'ke_modes', (list) => list.u8('mode', modeName), 1) }),
    },
  }),
};

/** RFC 8446 section 4.2.11. The handshake chooses the PSKs, and makes and checks their binders. */
export const preSharedKey: Extension = {
  name: 'pre_shared_key',
  type: ExtensionType.pre_shared_key,
  messages: ['ClientHello', 'ServerHello'],
  changesOnRetry: true,
  powers: ['negotiate'],
  client: (context) => ({
    write: { ClientHello: () => offeredPsks(context.negotiated.pskOffers) },
    read: { ServerHello: (body) => context.negotiate({ selectedPsk: body.u16('selected_identity') }) },
  }),
  server: (context) => ({
    read: { ClientHello: (body) => context.negotiate({ pskOffers: readOffers(body) }) },
    write: {
      ServerHello() {
        const index = context.negotiated.selectedPsk;
        return index === undefined ? undefined : (writer) => writer.u16('selected_identity', index);
      },
    },
  }),
};

function offeredPsks(offers: readonly PskOffer[]): Body | undefined {
  if (offers.length === 0) return undefined;
  return (writer) => {
    writer.list(2, 'identities', offers, ({ identity, obfuscatedAge }) => {
      writer.vector(2, 'identity', identity);
      writer.u32('obfuscated_ticket_age', obfuscatedAge);
    });
    writer.list(2, 'binders', offers, ({ binder }) => writer.vector(1, 'binder', binder));
  };
}

function readOffers(body: Reader): PskOffer[] {
  const readIdentity = (list: Reader): Omit<PskOffer, 'binder'> => ({
    identity: list.opaque(2, 'identity', 1),
    obfuscatedAge: list.u32('obfuscated_ticket_age'),
  });
  const identities = body.list(2, 'identities', readIdentity, 7);
  const binders = body.list(2, 'binders', (list) => list.opaque(1, 'binder', 32), 33);
  if (binders.length !== identities.length) {
    fail(
      'illegal_parameter',
      'PSK_IDENTITY_BINDER_COUNT_MISMATCH',
      `the client sent ${identities.length} PSKs and ${binders.length} binders`,
    );
  }
  return identities.map(({ identity, obfuscatedAge }, i) => ({
    identity,
    obfuscatedAge,
    binder: binders[i] as Uint8Array,
  }));
}
