/** Early-secret injection: draft-jhoyla-tls-extended-key-schedule-00 section 3.1. */

import type { Extension, ExtensionContext, ExtensionHooks, PskContext } from '../handshake/extension.ts';
import { copy } from '../wire/bytes.ts';
import { invalidOption } from '../wire/errors.ts';
import { andThen, type MaybePromise } from '../wire/maybe-promise.ts';
import { checkOptionNames } from '../wire/options.ts';
import { UNASSIGNED } from './unassigned.ts';

export interface PskContextOptions {
  /** What both ends must agree on. It travels in the clear. A function is asked once for each connection. */
  readonly context: Uint8Array | ((connection: ExtensionContext) => MaybePromise<Uint8Array>);
  /** Also use a PSK without this context, if the peer lacks it or has another. */
  readonly optional?: boolean;
  /** Of several contexts, the one with the lowest number is innermost. Default: `UNASSIGNED.pskContext`. */
  readonly secretType?: number;
  /** Default: `psk_context`, followed by `secretType` if that is given. */
  readonly name?: string;
}

export interface PskContextResult {
  /** The connection rests on a PSK that is bound to the context. False after a full handshake. */
  readonly agreed: boolean;
}

const MAX_CONTEXT_LENGTH = 0xffff;

/** Binds whichever ticket or external PSK is used to a context. Experimental: the draft has had no analysis. */
export function pskContext(options: PskContextOptions): Extension<PskContextResult> {
  checkOptionNames('pskContext', options, ['context', 'optional', 'secretType', 'name']);
  const source = typeof options?.context === 'function' ? options.context : checkedContext(options?.context);
  const { secretType, name = secretType === undefined ? 'psk_context' : `psk_context_${secretType}` } =
    options;
  const optional = options.optional === true;
  const bind = (context: Uint8Array): PskContext => ({ context: checkedContext(context), optional });

  function hooks(connection: ExtensionContext): ExtensionHooks<PskContextResult> {
    let bound: MaybePromise<PskContext> | undefined;
    let chosen = false;
    let established = false;
    return {
      // It may be asked again, as after a retry, and must give the same answer.
      pskContext() {
        if (!bound) {
          const context = typeof source === 'function' ? source(connection) : source;
          bound = andThen(context, bind);
        }
        return bound;
      },
      pskContextAgreed() {
        chosen = true;
      },
      established() {
        established = true;
      },
      // A server has the binder as its proof. A client has none before the server's Finished.
      result: () => ({ agreed: chosen && (established || connection.role === 'server') }),
    };
  }

  return {
    name,
    powers: ['early-secret'],
    secretType: secretType ?? UNASSIGNED.pskContext,
    client: hooks,
    server: hooks,
  };
}

function checkedContext(context: Uint8Array): Uint8Array {
  if (!(context instanceof Uint8Array))
    invalidOption('`context` must be a Uint8Array', 'ERR_INVALID_ARG_TYPE');
  if (context.length > MAX_CONTEXT_LENGTH)
    invalidOption(`\`context\` may have ${MAX_CONTEXT_LENGTH} bytes, not ${context.length}`);
  return copy(context);
}
