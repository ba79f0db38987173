import { isIPv4, isIPv6 } from 'node:net';
import { parseCertificate } from '../cert/certificate.ts';
import { matchHost } from '../cert/host.ts';
import { clientConfig } from '../extensions/standard.ts';
import type { Config } from '../handshake/config.ts';
import type { ClientOptions } from '../handshake/options.ts';
import { plainHostChecks } from '../handshake/peer.ts';
import type { ExternalPsk } from '../handshake/psk.ts';
import { andThen, isPromise } from '../wire/maybe-promise.ts';
import { checkServerIdentity, identityError } from './check-identity.ts';
import { commonOptions } from './common-config.ts';
import type { Context } from './context/context.ts';
import { Flag } from './context/protocol.ts';
import { codedError, expectBytes, expectObject, expectOptions, expectType, wrongValue } from './errors.ts';
import { callHook } from './hooks.ts';
import { CLIENT_OPTIONS, type ConnectionOptions, pick, type TLSSocketOptions } from './options.ts';
import { describeChain } from './peer-certificate.ts';

/** What `connect` adds to a bare client socket: the name to check, and the check. */
export interface Target extends Pick<ConnectionOptions, 'host' | 'port' | 'path' | 'localAddress'> {
  /** The name to check if no `servername` is set. */
  readonly hostname: string;
  readonly check: typeof checkServerIdentity;
}

/** The options of a client socket, and what its hooks have seen. */
export class ClientSetup {
  /** The early data that the user gave, to hand back if the server does not take it. */
  earlyData: Buffer | undefined;
  /** The outcome of the last identity check. */
  identityError: Error | undefined;
  readonly #options: TLSSocketOptions;
  readonly #target: Target | undefined;

  constructor(options: TLSSocketOptions, target: Target | undefined) {
    expectOptions(options, { pskCallback: 'function' });
    if (options.pskCallback && options.offerPsks)
      throw wrongValue('options.offerPsks', 'excludes `pskCallback`');
    this.#options = options;
    this.#target = target;
    const { earlyData } = pick(options, ['earlyData']);
    if (earlyData === undefined || typeof earlyData === 'function') return;
    const bytes = Buffer.from(
      typeof earlyData === 'string' ? earlyData : expectBytes('options.earlyData', earlyData),
    );
    if (bytes.length > 0) this.earlyData = bytes;
  }

  config(context: Context): Config {
    const options = this.#options;
    const { servername, session, pskCallback } = options;
    if (servername) expectType('options.servername', 'string', servername);
    const host = servername || this.#target?.hostname;
    const earlyData = this.#earlyData();
    const checkIdentity = (path: readonly Uint8Array[]): Error | undefined => this.#checkIdentity(host, path);
    if (
      (options.extensions ?? options.verifyPeer) &&
      (this.#target?.check ?? checkServerIdentity) === checkServerIdentity
    )
      plainHostChecks.add(checkIdentity);
    return clientConfig(
      Object.assign(commonOptions(options, context), pick(options, CLIENT_OPTIONS), {
        host: host || undefined,
        // Like Node, send a name only if asked to. RFC 6066 section 3 forbids an address.
        serverName: servername && !isAddress(servername) ? servername : '',
        checkIdentity,
        session: session ? readSession(session) : undefined,
        earlyData,
        offerPsks: pskCallback ? () => callHook(() => this.#askForPsk()) : (options.offerPsks ?? undefined),
        requestOcsp: Boolean(options.requestOCSP),
        tickets: !context.has(Flag.noTicket),
        allowLegacyServer: context.has(Flag.legacyServer),
      }),
    );
  }

  #earlyData(): ClientOptions['earlyData'] {
    const { earlyData } = this.#options;
    if (typeof earlyData !== 'function') return this.earlyData;
    const keep = (bytes: Uint8Array): Uint8Array => {
      const kept = Buffer.from(expectBytes('earlyData()', bytes));
      if (kept.length > 0) this.earlyData = kept;
      return kept;
    };
    return (maxBytes) => andThen(earlyData(maxBytes), keep);
  }

  /** As in Node, a socket that `connect` did not make checks the chain and leaves the name to its owner. */
  #checkIdentity(host: string | undefined, path: readonly Uint8Array[]): Error | undefined {
    const check = this.#target?.check;
    if (!check || host === undefined) return undefined;
    if (check === checkServerIdentity) {
      const mismatch = matchHost(parseCertificate(path[0] as Uint8Array), host);
      this.identityError = mismatch && identityError(mismatch.reason, host, describeChain(path, true));
    } else {
      const refusal: unknown = callHook(() => check(host, describeChain(path, true)));
      this.identityError = refusal ? asRefusal(refusal) : undefined;
    }
    return this.identityError;
  }

  #askForPsk(): ExternalPsk[] {
    const answer = (this.#options as ConnectionOptions).pskCallback?.(null);
    if (answer === null || answer === undefined) return [];
    expectObject('ret', answer);
    expectType('identity', 'string', answer.identity);
    return [{ identity: Buffer.from(answer.identity), key: expectBytes('psk', answer.psk) }];
  }
}

/** Anything but a falsy answer refuses the peer, a promise too. */
function asRefusal(answer: unknown): Error {
  if (answer instanceof Error) return answer;
  if (typeof answer === 'object' && !isPromise(answer)) return answer as Error;
  const cure = isPromise(answer) ? 'a promise; use `verifyPeer` for a check that must wait' : String(answer);
  return codedError('ERR_TLS_CERT_ALTNAME_INVALID', `checkServerIdentity returned ${cure}`);
}

/** Node's `isIP` first compiles a pattern for IPv6, which takes as long as a handshake. A name has no colon. */
export function isAddress(host: string): boolean {
  return host.includes(':') ? isIPv6(host) : isIPv4(host);
}

export function readSession(session: unknown): Buffer {
  return typeof session === 'string' ? Buffer.from(session, 'latin1') : expectBytes('session', session);
}
