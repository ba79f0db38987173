/** The stacks under test, behind one shape, all pinned to the same algorithms and chain. */
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import net from 'node:net';
import type nodeTls from 'node:tls';

export const HOST = '127.0.0.1';

export interface Identity {
  readonly key: string;
  readonly cert: string;
}

/** Made once by the parent process. */
export interface Pki {
  readonly ca: string;
  readonly p256: Identity;
  readonly rsa: Identity;
  /** Each has a leaf and an intermediate of its own, for the name `h<index>.test`. */
  readonly strangers: readonly Identity[];
}

export interface Variant {
  readonly group?: string;
  readonly suite?: string;
  readonly withHandler?: boolean;
  /** node:tls sends no new ticket after a resumption, and by default glasstls does. */
  readonly renewTickets?: boolean;
  /** Node then parses all its roots as it starts, whichever stack runs. */
  readonly rootInEnvironment?: boolean;
}

export interface Stack {
  /** The event of a client that may write. */
  readonly ready: string;
  /** Several identities are served by name. */
  listen(
    onSocket: (socket: net.Socket) => void,
    identity: Identity,
    byName?: readonly Identity[],
  ): Promise<number>;
  /** Without `ca` in `options`, all clients share one context that trusts the root. */
  connect(port: number, options?: nodeTls.ConnectionOptions): net.Socket;
}

export function readPki(file: string): Pki {
  return JSON.parse(readFileSync(file, 'utf8')) as Pki;
}

async function portOf(server: net.Server): Promise<number> {
  await once(server.listen({ port: 0, host: HOST, backlog: 1024 }), 'listening');
  return (server.address() as net.AddressInfo).port;
}

const tcp: Stack = {
  ready: 'connect',
  listen: (onSocket) => portOf(net.createServer({ noDelay: true }, onSocket)),
  connect: (port) => net.connect({ port, host: HOST, noDelay: true }),
};

export async function loadStack(name: string, { ca }: Pki, variant: Variant = {}): Promise<Stack> {
  if (name === 'tcp') return tcp;
  const tls = (await import(name === 'node:tls' ? name : 'glasstls')).default as typeof nodeTls;
  const pinned = {
    minVersion: 'TLSv1.3' as const,
    ecdhCurve: variant.group ?? 'X25519',
    ciphers: variant.suite ?? 'TLS_AES_128_GCM_SHA256',
    renewTickets: variant.renewTickets,
    ...(name === 'noble' && { provider: 'noble' }),
  };
  const extensions = variant.withHandler && { extensions: [(await import('./handler.ts')).injectingHandler] };
  const secureContext = tls.createSecureContext({ ...pinned, ca });
  return {
    ready: 'secureConnect',
    listen(onSocket, identity, byName) {
      const contexts = byName?.map((own) => tls.createSecureContext({ ...pinned, ...own }));
      const SNICallback: nodeTls.TlsOptions['SNICallback'] =
        contexts && ((host, done): void => done(null, contexts[Number.parseInt(host.slice(1), 10)]));
      return portOf(
        tls.createServer({ ...pinned, ...identity, ...extensions, SNICallback, noDelay: true }, onSocket),
      );
    },
    connect(port, options = {}) {
      const trust = options.ca ? pinned : { secureContext };
      return tls
        .connect({ port, host: HOST, servername: 'localhost', ...trust, ...extensions, ...options })
        .setNoDelay();
    },
  };
}
