import type { Server as NetServer } from 'node:net';
import type { Duplex } from 'node:stream';
import { serverConfig } from '../extensions/standard.ts';
import type { Config } from '../handshake/config.ts';
import { withoutUndefined } from '../wire/options.ts';
import { convertALPNProtocols } from './alpn.ts';
import { contextFor } from './common-config.ts';
import { CONTEXT_OPTIONS, type Context } from './context/context.ts';
import { Resumption } from './context/resumption.ts';
import type { SecureContext } from './context/secure-context.ts';
import { type EndpointOptions, hangUp, ORIGIN } from './endpoint.ts';
import { expectOptions } from './errors.ts';
import { merge, type SecureContextOptions, type TLSSocketOptions, type TlsOptions } from './options.ts';
import { checkServerOptions, needsSocket, plainServerOptions } from './server-config.ts';
import { TLSSocket } from './tls-socket.ts';

const HANDSHAKE_TIMEOUT_MS = 120_000;

/** Properties of Node's server that programs change while it runs. */
const LIVE_OPTIONS = ['requestCert', 'rejectUnauthorized', 'ALPNProtocols', 'ALPNCallback'] as const;

export type ServerHost = NetServer & Pick<TlsOptions, (typeof LIVE_OPTIONS)[number]>;

/** Makes a TLS socket of each connection of a server, and reports on it through the server's events. */
export class Acceptor {
  readonly shared: Resumption = new Resumption();
  readonly #server: ServerHost;
  /** From `addContext`. The latest that matches wins. */
  readonly #names: { pattern: RegExp; context: Context }[] = [];
  #options: TlsOptions;
  #context!: Context;
  #cached: { inputs: readonly unknown[]; config: Config } | undefined;

  constructor(server: ServerHost, options: TlsOptions) {
    checkServerOptions(options);
    expectOptions(options, { enableTrace: 'boolean' });
    this.#server = server;
    this.#options = { ...options, handshakeTimeout: options.handshakeTimeout || HANDSHAKE_TIMEOUT_MS };
    server.requestCert = Boolean(options.requestCert);
    server.rejectUnauthorized = options.rejectUnauthorized !== false;
    server.ALPNCallback = options.ALPNCallback;
    server.ALPNProtocols = options.ALPNProtocols;
    convertALPNProtocols(options.ALPNProtocols, server);
    this.setContext(options);
    server.on('connection', (transport) => this.#accept(transport));
  }

  get context(): Context {
    return this.#context;
  }

  /** Each process has a replay store of its own, so sharing ticket keys would let each accept the same early data. */
  get mayShareKeys(): boolean {
    const { maxEarlyData, selectConfig, replayStore } = this.#options;
    return Boolean(replayStore) || !(maxEarlyData || selectConfig);
  }

  /** A mistake throws and changes nothing. */
  setContext(given: SecureContextOptions & Pick<TlsOptions, 'secureContext'>): void {
    const { provider, sessionTimeout } = this.#options;
    const options: TlsOptions = { ...this.#options };
    for (const name of CONTEXT_OPTIONS) Reflect.set(options, name, given[name]);
    options.provider ??= provider;
    options.sessionTimeout ??= sessionTimeout;
    options.honorCipherOrder ??= true;
    options.secureContext = given.cert || given.pfx ? undefined : given.secureContext;
    const context = contextFor(options);
    this.#sharedConfig(this.#socketOptions(options), context);
    context.shareWith(this.shared);
    // Each connection copies these, so the many that are not set are left out.
    this.#options = withoutUndefined(options);
    this.#context = context;
  }

  addContext(name: string, context: Context): void {
    const escaped = name.replace(/[^\w*]/g, '\\$&').replaceAll('*', '[^.]*');
    this.#names.unshift({ pattern: new RegExp(`^${escaped}$`, 'i'), context });
  }

  readonly #findContext: NonNullable<TlsOptions['SNICallback']> = (name, done) => {
    const context = this.#names.find(({ pattern }) => pattern.test(name))?.context;
    done(null, context && ({ context } satisfies SecureContext));
  };

  #socketOptions(base: TlsOptions): TLSSocketOptions {
    const options: TLSSocketOptions = merge(base, {
      isServer: true,
      server: this.#server,
      signal: undefined,
    });
    for (const name of LIVE_OPTIONS) (options as Record<string, unknown>)[name] = this.#server[name];
    if (this.#names.length > 0) options.SNICallback ??= this.#findContext;
    return options;
  }

  #sharedConfig(options: TLSSocketOptions, context: Context): Config {
    const inputs = [
      context,
      context.revision,
      context.trust('client'),
      ...LIVE_OPTIONS.map((name) => options[name]),
    ];
    if (!this.#cached?.inputs.every((input, index) => input === inputs[index])) {
      this.#cached = { inputs, config: serverConfig(plainServerOptions(options, context, this.shared)) };
    }
    return this.#cached.config;
  }

  #accept(transport: Duplex): void {
    const server = this.#server;
    const context = this.#context;
    const options: EndpointOptions = this.#socketOptions(this.#options);
    const config = needsSocket(options) ? undefined : this.#sharedConfig(options, context);
    options[ORIGIN] = { context, config, shared: this.shared };
    const socket = new TLSSocket(transport, options);
    let reported = false;
    const report = (error?: Error | boolean): void => {
      if (reported) return;
      reported = true;
      server.emit('tlsClientError', typeof error === 'object' ? error : hangUp(), socket);
    };
    socket.on('_tlsError', report).on('close', report);
    socket.once('secure', () => {
      socket.off('_tlsError', report).off('close', report)._releaseControl();
      server.emit('secureConnection', socket);
    });
    for (const event of ['keylog', 'trace', 'earlyData']) {
      if (server.listenerCount(event) > 0) socket.on(event, (...args) => server.emit(event, ...args, socket));
    }
  }
}
