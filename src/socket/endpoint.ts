import type { Config } from '../handshake/config.ts';
import type { Peer } from '../handshake/peer.ts';
import type { TraceEvent } from '../handshake/trace.ts';
import { TlsError } from '../wire/errors.ts';
import { ClientSetup, type Target } from './client-config.ts';
import { contextFor } from './common-config.ts';
import type { Context } from './context/context.ts';
import type { Resumption } from './context/resumption.ts';
import { appendKeylog, keylogFile, printTrace, tracesByDefault } from './diagnostics.ts';
import { codedError, expectOptions, withSslFields } from './errors.ts';
import { unwrapHookError } from './hooks.ts';
import { withNodesMessage } from './mimic.ts';
import type { TLSSocketOptions } from './options.ts';
import { ServerSetup } from './server-config.ts';
import type { LayerOwner, TlsLayer } from './tls-layer.ts';
import type { TLSSocket } from './tls-socket.ts';

/** The key under which `connect` and `Server` pass a socket what users cannot. */
export const ORIGIN: unique symbol = Symbol('origin');

export interface Origin {
  readonly target?: Target;
  readonly context?: Context;
  readonly shared?: Resumption;
  /** A server's configuration, where its connections can share one. */
  readonly config?: Config | undefined;
}

export type EndpointOptions = TLSSocketOptions & { [ORIGIN]?: Origin };

/**
 * Turns a socket's options into a configuration, and what its connection reports into Node's events and errors. It is
 * made before the socket takes over the transport, so that a mistake in the options leaves that untouched.
 */
export class Endpoint implements LayerOwner {
  readonly options: TLSSocketOptions;
  readonly client: ClientSetup | undefined;
  readonly server: ServerSetup | undefined;
  printsTrace: boolean;
  secured = false;
  /** The user has been told, or has asked, what became of the early data. */
  earlyDataObserved = false;
  /** Both are set as soon as the socket exists. */
  socket!: TLSSocket;
  layer!: TlsLayer;
  readonly #target: Target | undefined;
  #context: Context;
  #config: Config | undefined;
  #heldSession: Uint8Array | undefined;

  constructor(options: EndpointOptions) {
    const { target, context = contextFor(options), shared, config } = options[ORIGIN] ?? {};
    expectOptions(options, { enableTrace: 'boolean' });
    this.options = options;
    this.printsTrace = options.enableTrace ?? tracesByDefault();
    this.#target = target;
    this.#context = context;
    if (options.isServer) this.server = new ServerSetup(this, options, context, shared ?? context.resumption);
    else this.client = new ClientSetup(options, target);
    this.#config = config ?? this.config();
  }

  get targetPort(): number | undefined {
    return Number(this.#target?.port) || undefined;
  }

  get context(): Context {
    return this.server?.context ?? this.#context;
  }

  /** Takes effect if the handshake has not got that far yet. */
  change(options: TLSSocketOptions, context?: Context): void {
    Object.assign(this.options, options);
    if (context && this.server) this.server.override = context;
    else if (context) this.#context = context;
    this.#config = undefined;
  }

  config(): Config {
    const config =
      this.#config ?? this.server?.config() ?? (this.client as ClientSetup).config(this.#context);
    this.#config = undefined;
    return config;
  }

  observers(): ReturnType<LayerOwner['observers']> {
    const { socket, options } = this;
    const keylog = (text: string): void => {
      const line = Buffer.from(`${text}\n`);
      if (keylogFile) appendKeylog(keylogFile, line);
      socket.emit('keylog', line);
    };
    const trace = (event: TraceEvent): void => {
      if (this.printsTrace) printTrace(event);
      if (options.trace === true) socket.emit('trace', event);
    };
    return {
      ...((keylogFile || socket.listenerCount('keylog') > 0) && { keylog }),
      ...((this.printsTrace || options.trace === true) && { trace }),
    };
  }

  earlyData(): boolean {
    this.#noteNegotiated();
    return this.socket.emit('earlyData');
  }

  #noteNegotiated(): void {
    const { alpn, serverName } = this.layer.connection?.negotiated ?? {};
    this.socket.alpnProtocol = alpn ?? false;
    this.socket.servername = (this.client ? this.options.servername : serverName) || false;
  }

  /** Why the peer is not authorised, as an error. */
  verifyError(): Error | null {
    const verdict = this.layer.connection?.peer?.verdict;
    if (verdict?.ok) return null;
    if (!verdict) return codedError('UNABLE_TO_GET_ISSUER_CERT', 'the peer has presented no certificate');
    const own = this.client?.identityError;
    return own && verdict.cause === own ? own : withNodesMessage(codedError(verdict.code, verdict.message));
  }

  /** A client that `connect` did not make has checked no name, so it is never `authorized`. */
  judge(peer: Peer | undefined): void {
    const error = this.verifyError() as NodeJS.ErrnoException | null;
    this.socket.authorized = Boolean(peer?.verdict.ok && (this.server || this.#target));
    this.socket.authorizationError = (error && (error.code ?? error.message)) as unknown as Error;
  }

  secure(): void {
    const { socket, client } = this;
    const { negotiated, peer } = this.layer.connection ?? {};
    this.secured = true;
    this.#noteNegotiated();
    // As in Node, a PSK alone does not make a client `authorized`.
    const isProven = peer?.verdict.ok && !negotiated?.pskIdentity;
    if (client || this.server?.requestCert || peer?.chain.length || isProven) this.judge(peer);
    if (client && this.options.requestOCSP && !negotiated?.resumed) {
      socket.emit('OCSPResponse', negotiated?.ocspResponse ? Buffer.from(negotiated.ocspResponse) : null);
    }
    if (client?.earlyData && negotiated?.earlyData !== 'accepted') this.#handBack(client.earlyData);
    if (socket.destroyed) return;
    socket.secureConnecting = false;
    if (this.#target) socket.emit('secureConnect');
    socket.emit('secure');
    if (this.#heldSession) this.session(this.#heldSession);
  }

  #handBack(earlyData: Buffer): void {
    if (this.socket.emit('earlyDataRejected', earlyData)) return;
    this.socket.once('close', () => {
      if (this.earlyDataObserved) return;
      process.emitWarning(
        `${earlyData.length} bytes of early data never reached the server. ` +
          "Listen for 'earlyDataRejected' or check `earlyDataAccepted`, and write them again.",
        { code: 'GLASSTLS_EARLY_DATA_LOST' },
      );
    });
  }

  /** A session is announced only after the user has accepted the connection. */
  session(session: Uint8Array): void {
    this.#heldSession = this.secured ? undefined : session;
    if (this.secured && !this.socket.destroyed)
      this.socket.emit('session', Buffer.from(session.buffer, session.byteOffset, session.length));
  }

  failed(cause: unknown): void {
    const { socket } = this;
    const error = cause instanceof TlsError ? this.#nodeError(cause) : cause;
    // net.Socket remembers the address once asked, and listeners want it for their logs.
    void socket.remoteAddress;
    if (!this.secured && this.server)
      socket.servername = this.layer.connection?.negotiated.serverName ?? socket.servername;
    if (cause instanceof TlsError && isBadVerdict(cause)) {
      socket.authorizationError = cause.code as unknown as Error;
    }
    socket.destroy(error as Error);
  }

  #nodeError(error: TlsError): unknown {
    const own = this.client?.identityError;
    if (own && error.cause === own) return own;
    const isHandlersOwn = error.handler !== undefined && error.code.startsWith('ERR_');
    if (this.server && !this.secured && isBadVerdict(error) && !isHandlersOwn) {
      // Node hangs up on a client that it does not trust, and reports just that.
      const message = `socket hang up: the client was refused: ${error.message}`;
      return new TlsError(error.alert, message, { code: 'ECONNRESET', cause: error });
    }
    if (error.code !== 'ECONNRESET') return unwrapHookError(error) ?? withNodesMessage(withSslFields(error));
    if (this.server) return hangUp();
    const message = 'Client network socket disconnected before secure TLS connection was established';
    const { path, host, port, localAddress } = this.#target ?? {};
    return Object.assign(codedError('ECONNRESET', message), { path, host, port, localAddress });
  }
}

/** Every other failure of a connection has a code of the protocol or of the transport. */
function isBadVerdict({ code }: TlsError): boolean {
  return !code.startsWith('ERR_SSL_') && code !== 'ECONNRESET';
}

export function hangUp(): Error {
  return codedError('ECONNRESET', 'socket hang up');
}
