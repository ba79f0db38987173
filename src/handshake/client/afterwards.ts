/** What a TLS 1.3 client does after the handshake (RFC 8446 section 4.6). */
import type { ResumptionStage } from '../../keyschedule/stages.ts';
import type { TrafficKeys } from '../../record/traffic-keys.ts';
import { copy } from '../../wire/bytes.ts';
import { HandshakeType } from '../../wire/codepoints.ts';
import { fail } from '../../wire/errors.ts';
import { authenticate, readCertificateRequest } from '../authentication.ts';
import { chooseCredential } from '../credential-choice.ts';
import { readExtensionBlock } from '../extension-block.ts';
import { sendFinished } from '../finished.ts';
import type { Afterwards, ClientHandshake } from '../handshake.ts';
import type { Message } from '../message.ts';
import { boundedLifetime, makeSession } from '../resumption.ts';
import { encodeSession } from '../session.ts';
import { CLIENT_STATES, type Flow } from '../states.ts';

export function clientAfterwards(
  handshake: ClientHandshake,
  resumption: ResumptionStage,
  authenticatedAt: number,
): Afterwards {
  return { receive: (message) => receive(handshake, message, resumption, authenticatedAt) };
}

function* receive(
  handshake: ClientHandshake,
  message: Message,
  resumption: ResumptionStage,
  authenticatedAt: number,
): Flow<void> {
  const { type } = handshake.expect(CLIENT_STATES.CONNECTED, message);
  if (type === HandshakeType.KeyUpdate) handshake.channel.acceptKeyUpdate(message);
  else if (type === HandshakeType.CertificateRequest) yield* answerCertificateRequest(handshake, message);
  else yield* acceptTicket(handshake, message, resumption, authenticatedAt);
}

function* acceptTicket(
  handshake: ClientHandshake,
  { body }: Message,
  resumption: ResumptionStage,
  authenticatedAt: number,
): Flow<void> {
  const { negotiation, config } = handshake;
  handshake.channel.countRepeat('session tickets');
  const lifetime = boundedLifetime(body.u32('ticket_lifetime'), authenticatedAt, config.now());
  const ageAdd = body.u32('ticket_age_add');
  const nonce = body.opaque(1, 'ticket_nonce');
  const ticket = body.opaque(2, 'ticket', 1);
  const extensions = readExtensionBlock(body, config.registry.extensionName);
  body.end();
  negotiation.ticketMaxEarlyData = 0;
  yield* handshake.handlers.receive('NewSessionTicket', extensions);
  // The session of an external PSK has no chain to judge again, and would outlive the key's withdrawal.
  if (lifetime === 0 || negotiation.pskIdentity) return;
  const secret = resumption.ticketPsk(nonce);
  const maxEarlyData = negotiation.ticketMaxEarlyData;
  const session = yield* makeSession(handshake, {
    secret,
    lifetime,
    authenticatedAt,
    ageAdd,
    maxEarlyData,
    ticket,
  });
  handshake.session = encodeSession(session);
  secret.fill(0);
  handshake.emit('session', copy(handshake.session));
}

function* answerCertificateRequest(handshake: ClientHandshake, request: Message): Flow<void> {
  const { channel, transcript } = handshake;
  if (!handshake.negotiation.postHandshakeAuth) {
    fail(
      'unexpected_message',
      'UNEXPECTED_MESSAGE',
      'the server asked for a certificate, but `postHandshakeAuth` is off',
    );
  }
  channel.countRepeat('certificate requests');
  // Each exchange goes on from the end of the handshake, and leaves no mark on the next.
  handshake.transcript = transcript.fork();
  handshake.transcript.add(request.bytes);
  const context = yield* readCertificateRequest(handshake, request);
  yield* authenticate(handshake, yield* chooseCredential(handshake), context);
  channel.renewWriteKeysIfDue();
  sendFinished(handshake, channel.writer.protection as TrafficKeys);
  handshake.transcript = transcript;
}
