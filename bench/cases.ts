import type { Variant } from './stacks.ts';
import type { WORKLOADS } from './workloads.ts';

export interface Case {
  readonly name: string;
  readonly unit: string;
  readonly workload: keyof typeof WORKLOADS | 'startUp';
  readonly variant?: Variant;
  readonly size?: number;
  /** The least ratio to node:tls that is acceptable on Node 20. */
  readonly target?: number;
  /** Besides node:tls and glasstls. */
  readonly others?: readonly string[];
}

const CHACHA = { suite: 'TLS_CHACHA20_POLY1305_SHA256' };

export const CASES: readonly Case[] = [
  { name: 'full', unit: 'handshakes/s', workload: 'full', target: 1.2, others: ['noble', 'reclaim', 'tcp'] },
  { name: 'full-early', unit: 'handshakes/s', workload: 'fullEarly' },
  { name: 'first-contact', unit: 'handshakes/s', workload: 'firstContact' },
  { name: 'resumed', unit: 'handshakes/s', workload: 'resumed', target: 1, others: ['noble'] },
  { name: 'resumed-one-ticket', unit: 'handshakes/s', workload: 'resumed', variant: { renewTickets: false } },
  { name: 'bulk', unit: 'MB/s', workload: 'bulk', size: 640, target: 0.6, others: ['tcp'] },
  { name: 'bulk-64mib', unit: 'MB/s', workload: 'bulk', size: 64, others: ['noble'] },
  { name: 'round-trips', unit: 'trips/s', workload: 'roundTrips', target: 0.55, others: ['noble', 'tcp'] },
  { name: 'idle', unit: 'pairs/MiB', workload: 'idle', size: 5000, target: 1, others: ['tcp'] },
  { name: 'idle-1000', unit: 'pairs/MiB', workload: 'idle', size: 500 },
  { name: 'start-up', unit: 'starts/s', workload: 'startUp', target: 0.67 },
  { name: 'start-up-extra-ca', unit: 'starts/s', workload: 'startUp', variant: { rootInEnvironment: true } },
  { name: 'fresh-roots', unit: 'handshakes/s', workload: 'freshRoots', target: 5 },
  { name: 'rsa-crowd', unit: 'handshakes/s', workload: 'rsaCrowd', target: 1 },
  { name: 'full-mlkem', unit: 'handshakes/s', workload: 'full', variant: { group: 'X25519MLKEM768' } },
  { name: 'full-handler', unit: 'handshakes/s', workload: 'full', variant: { withHandler: true } },
  { name: 'bulk-chacha', unit: 'MB/s', workload: 'bulk', size: 256, variant: CHACHA },
  { name: 'round-trips-chacha', unit: 'trips/s', workload: 'roundTrips', variant: CHACHA },
];
