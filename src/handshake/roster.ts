import type { Version } from '../wire/codepoints.ts';
import { type Extension, MESSAGE_NAMES, type MessageName, type Role } from './extension.ts';

/**
 * What an extension declares, with the defaults filled in. Extensions come in many shapes, which makes each look into
 * one slow, and a handshake looks hundreds of times.
 */
export interface Declaration {
  readonly extension: Extension;
  readonly name: string;
  readonly type: number | undefined;
  readonly isBuiltIn: boolean;
  readonly versions: readonly Version[];
  /** Both are sets of `messageBit`. */
  readonly messages: number;
  readonly unsolicited: number;
  readonly changesOnRetry: boolean;
}

export function messageBit(message: MessageName): number {
  return 1 << MESSAGE_NAMES.indexOf(message);
}

function bitsOf(messages: readonly MessageName[] = []): number {
  return messages.reduce((bits, message) => bits | messageBit(message), 0);
}

/** The extensions that have a part for this role, in their order. */
export function rosterOf(
  role: Role,
  extensions: readonly Extension[],
  builtIn: readonly Extension[],
): Declaration[] {
  return extensions
    .filter((extension) => extension[role])
    .map((extension) => ({
      extension,
      name: extension.name,
      type: extension.type,
      isBuiltIn: builtIn.includes(extension),
      versions: extension.versions ?? ['TLSv1.3'],
      messages: bitsOf(extension.messages),
      unsolicited: bitsOf(extension.unsolicited),
      changesOnRetry:
        extension.changesOnRetry === true || extension.messages?.includes('HelloRetryRequest') === true,
    }));
}
