import { EMPTY, equal } from '../wire/bytes.ts';
import { fail, messageOf } from '../wire/errors.ts';
import { isPromise } from '../wire/maybe-promise.ts';
import type { Body, Writer } from '../wire/writer.ts';
import type { Extension, ExtensionHooks, MessageName } from './extension.ts';
import type { ExtensionBlock, OutgoingExtension } from './extension-block.ts';
import { Handler } from './handler.ts';
import type { Handshake } from './handshake.ts';
import { encodeLabelled } from './message.ts';
import { messageBit } from './roster.ts';
import type { Flow } from './states.ts';

export interface Selection {
  /** The place of a CertificateEntry in its chain. */
  readonly entry?: number;
  /** Leaves the other handlers out. */
  readonly only?: (handler: Handler) => boolean;
}

/** Unknown extensions are ignored in these. In any other message each must answer a request. */
function isRequest(message: MessageName): boolean {
  return message === 'ClientHello' || message === 'CertificateRequest' || message === 'NewSessionTicket';
}

export function changesOnRetry({ declared }: Handler): boolean {
  return declared.changesOnRetry;
}

/** The handlers of one connection, held to the rules of RFC 8446 section 4.2. */
export class Handlers {
  /** The code points of this end's last ClientHello or CertificateRequest. */
  sentRequests: readonly number[] = [];
  readonly #handshake: Handshake;
  #handlers: readonly Handler[] = [];
  /** Beyond their own bodies, the built-in ones have only `keyExchange`, so only these are asked for other hooks. */
  #added: readonly Handler[] = [];
  #receivedRequests: ExtensionBlock | undefined;
  #retired = false;

  constructor(handshake: Handshake) {
    this.#handshake = handshake;
  }

  /** Makes each handler's state afresh, but for one that has already unwrapped the ClientHello. */
  start(): void {
    const handshake = this.#handshake;
    const wrapper = this.having('unwrapClientHello')[0];
    this.#cleanUp(wrapper);
    this.#handlers = handshake.config.registry.rosters[handshake.role].map((declared) =>
      declared.extension === wrapper?.extension ? wrapper : new Handler(declared, handshake),
    );
    this.#added = this.#handlers.filter(({ declared }) => !declared.isBuiltIn);
  }

  /** Keeps only the handlers that have a result or more work after the handshake, so that the others' state can be freed. */
  retire(work: 'none' | 'tickets' | 'all'): void {
    if (!this.#retired) this.#cleanUp();
    this.#retired = true;
    const ticket = messageBit('NewSessionTicket');
    const isNeeded = ({ declared, hooks, after }: Handler): unknown =>
      work === 'all' ||
      (work === 'tickets' && (declared.messages & ticket || after?.NewSessionTicket)) ||
      (!declared.isBuiltIn && (hooks.result || (work === 'tickets' && hooks.saveState)));
    this.#handlers = this.#handlers.filter(isNeeded);
    this.#added = this.#added.filter(isNeeded);
    this.#receivedRequests = undefined;
  }

  having(hook: keyof ExtensionHooks): Handler[] {
    return (hook === 'keyExchange' ? this.#handlers : this.#added).filter(({ hooks }) => hooks[hook]);
  }

  /** The handler whose own message of this type stands for a Certificate. */
  unpackerOf(type: number): Handler | undefined {
    return this.having('unpackCertificate').find(({ extension }) =>
      extension.handshakeMessages?.some(({ id, replacesCertificate }) => replacesCertificate && id === type),
    );
  }

  result<Result>(extension: Extension<Result>): Result | undefined {
    return this.#handlers.find((handler) => handler.extension === extension)?.hooks.result?.() as
      | Result
      | undefined;
  }

  /** `earlier` is the first ClientHello, whose bodies the second repeats. */
  *write(
    message: MessageName,
    { entry = 0, only }: Selection = {},
    earlier?: readonly OutgoingExtension[],
  ): Flow<OutgoingExtension[]> {
    const { grease } = this.#handshake.negotiation;
    const written: OutgoingExtension[] = [];
    const bit = messageBit(message);
    for (const handler of this.#handlers) {
      const { type, name, messages, unsolicited } = handler.declared;
      if (type === undefined || !(messages & bit)) continue;
      const hook = handler.hooks.write?.[message];
      if (!hook || only?.(handler) === false) continue;
      if (earlier && !changesOnRetry(handler)) {
        for (const extension of earlier) if (extension.type === type) written.push(extension);
        continue;
      }
      if (!this.#applies(handler)) continue;
      if (!isRequest(message) && !this.#receivedRequests?.has(type) && !(unsolicited & bit)) continue;
      const answer = handler.call(hook, entry);
      const body = isPromise(answer) ? yield* handler.wait(answer) : answer;
      if (body === undefined) continue;
      const { bytes, fields } = this.#encode(handler, body);
      written.push({ type, name, bytes, fields });
    }
    if (message === 'ClientHello' || message === 'CertificateRequest') {
      this.sentRequests = written.map(({ type }) => type);
    }
    if (grease !== undefined && isRequest(message))
      written.unshift({ type: grease, name: 'GREASE', bytes: EMPTY });
    return written;
  }

  /** Checks a received block, gives each handler its body, and runs the `after` hooks. */
  *receive(message: MessageName, block: ExtensionBlock): Flow<void> {
    this.check(message, block);
    yield* this.read(message, block);
    yield* this.after(message);
  }

  check(message: MessageName, block: ExtensionBlock): void {
    if (message === 'ClientHello' || message === 'CertificateRequest') this.#receivedRequests = block;
    const { registry, role } = this.#handshake.config;
    const bit = messageBit(message);
    for (const type of block.keys()) {
      const known = registry.rosters[role].find((declared) => declared.type === type);
      const asked =
        isRequest(message) || this.sentRequests.includes(type) || (known && known.unsolicited & bit);
      if (asked && (!known || known.messages & bit)) continue;
      const name = registry.extensionName(type);
      if (!asked) {
        fail(
          'unsupported_extension',
          'UNSOLICITED_EXTENSION',
          `the peer sent ${name} in ${message} without being asked`,
        );
      }
      const alert = message === 'Tls12ServerHello' ? 'unsupported_extension' : 'illegal_parameter';
      fail(alert, 'BAD_EXTENSION', `the peer sent ${name} in ${message}, where it does not belong`);
    }
  }

  /** `traced` is false for a look ahead, whose labels would be recorded twice. */
  *read(
    message: MessageName,
    block: ExtensionBlock,
    { entry = 0, only }: Selection = {},
    traced = true,
  ): Flow<void> {
    if (block.size === 0) return;
    for (const handler of this.#handlers) {
      const { type, name } = handler.declared;
      if (type === undefined || only?.(handler) === false) continue;
      const source = block.get(type);
      const hook = source && handler.hooks.read?.[message];
      if (!source || !hook || !this.#applies(handler)) continue;
      const body = source.restart(`${name} in ${message}`, traced);
      const answer = handler.call(hook, body, entry);
      if (isPromise(answer)) yield* handler.wait(answer);
      if (body.remaining > 0) handler.call(body.end.bind(body));
    }
  }

  /** Runs in either version, so that a handler can refuse a peer that has left it out. */
  *after(message: MessageName, { only }: Selection = {}): Flow<void> {
    for (const handler of this.#handlers) {
      const hook = handler.after?.[message];
      if (!hook || only?.(handler) === false) continue;
      const answer = handler.call(hook);
      if (isPromise(answer)) yield* handler.wait(answer);
    }
  }

  /** RFC 8446 section 4.1.2: the second ClientHello may differ only where the retry says so. */
  checkUnchanged(first: ExtensionBlock, second: ExtensionBlock): void {
    for (const handler of this.#handlers) {
      const { type, name } = handler.extension;
      if (type === undefined || changesOnRetry(handler)) continue;
      const [before, after] = [first.get(type)?.source, second.get(type)?.source];
      if (before && after ? equal(before, after) : before === after) continue;
      fail(
        'illegal_parameter',
        'INCONSISTENT_CLIENT_HELLO',
        `the client changed ${name} in its second ClientHello`,
      );
    }
  }

  #cleanUp(spared?: Handler): void {
    for (const handler of this.having('cleanUp')) {
      try {
        if (handler !== spared) handler.hooks.cleanUp?.();
      } catch (error) {
        this.#handshake.emit('warning', `extension ${handler.extension.name}: ${messageOf(error)}`);
      }
    }
  }

  #applies(handler: Handler): boolean {
    const { negotiation, config } = this.#handshake;
    if (negotiation.version) return handler.speaks(negotiation.version);
    return config.settings.versions.some((version) => handler.speaks(version));
  }

  #encode(handler: Handler, body: Body): Pick<OutgoingExtension, 'bytes' | 'fields'> {
    try {
      const write = typeof body === 'function' ? body : (writer: Writer) => writer.bytes('data', body);
      const encoded = encodeLabelled(this.#handshake.traced, write);
      if (encoded.bytes.length > 0xffff) throw new RangeError('its body is longer than 65,535 bytes');
      return encoded;
    } catch (error) {
      throw handler.blame(error);
    }
  }
}
