import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import net from 'node:net';
import nodeTls from 'node:tls';
import tls from '../../src/index.ts';
import {
  dial,
  errorsOf,
  HOST,
  identity,
  listen,
  next,
  own,
  pair,
  ROLES,
  readAll,
  secured,
  serve,
  socketSuite,
} from './support.ts';

const test = socketSuite('when writes leave and complete');
const [AS_CLIENT] = ROLES;
const APPLICATION_DATA = 23;

/** Runs `action` inside a `data` listener of the client, and gives what it returns. */
function insideListener({ client, peer }, action: () => unknown) {
  return new Promise((resolve) => {
    client.once('data', () => resolve(action()));
    peer.write('go');
  });
}

const SIGNS_OF_COMPLETION = {
  'a callback': (socket, seen) => socket.write('a', seen),
  'a callback after an encoding': (socket, seen) => socket.write('61', 'hex', seen),
  'a callback on a later write': (socket, seen) => socket.write('a') && socket.write('b', seen),
  drain: (socket, seen) => socket.once('drain', seen).write(Buffer.alloc(socket.writableHighWaterMark)),
  prefinish: (socket, seen) => socket.once('prefinish', seen).end('a'),
};

// node:http throws a request's body away if the response is done before the tick that starts to read it.
for (const [name, write] of Object.entries(SIGNS_OF_COMPLETION)) {
  test(`${name} does not overtake a tick that a data listener has queued`, async () => {
    const ends = await pair(AS_CLIENT, { highWaterMark: 1024 });
    const order: string[] = [];
    await insideListener(
      ends,
      () =>
        new Promise<void>((resolve) => {
          process.nextTick(() => order.push('tick'));
          write(ends.client, () => resolve(void order.push('done')));
        }),
    );
    assert.deepEqual(order, ['tick', 'done']);
  });
}

test('small writes from a data listener share a record', async () => {
  const ends = await pair(AS_CLIENT);
  const records: string[] = [];
  ends.peer.on('data', (chunk) => records.push(`${chunk}`));
  await insideListener(ends, () => {
    for (const letter of 'abcde') ends.client.write(letter);
  });
  await next(ends.client.end().resume(), 'close');
  assert.deepEqual(records, ['a', 'bcde']);
});

test('answers that the kernel cannot take are held back, and then arrive whole', async () => {
  const ends = await pair(AS_CLIENT, { highWaterMark: 64 * 1024 });
  const { client, peer } = ends;
  client.setNoDelay();
  peer.setNoDelay();
  const sent: Buffer[] = [];
  // Only a write that is still owed to the kernel is counted once its listener is over.
  while (client.writableLength === 0) {
    assert.ok(sent.length < 2000, 'writes count as done although the peer reads nothing');
    sent.push(randomBytes(48 * 1024));
    await insideListener(ends, () => client.write(sent.at(-1)));
  }
  const received: Buffer[] = [];
  client.end();
  await next(
    peer.on('data', (chunk) => received.push(chunk)),
    'end',
  );
  assert.ok(Buffer.concat(received).equals(Buffer.concat(sent)));
});

test('an answer that the kernel refuses is an error, even if the peer has said all it had to say', async () => {
  const { server, port } = await serve(tls);
  const [[transport], [peer], client] = await Promise.all([
    next(server, 'connection'),
    next(server, 'secureConnection'),
    secured(dial(tls, port)),
  ]);
  const errors = errorsOf(client);
  client.once('data', () => {
    transport.resetAndDestroy();
    client.write('too late');
  });
  // The second write waits, and so leaves with close_notify.
  peer.write('');
  peer.end('go');
  assert.deepEqual(
    (await errors).map(({ syscall }) => syscall),
    ['write'],
  );
});

test('a large write gives the event loop a turn', async () => {
  const { client, peer } = await pair(AS_CLIENT);
  peer.resume();
  let turned = false;
  setImmediate(() => {
    turned = true;
  });
  assert.ok(await new Promise((resolve) => client.write(Buffer.alloc(64 * 1024), () => resolve(turned))));
});

/** The lengths of the protected records in each system call that the client makes after its handshake. */
async function recordsOfEachWrite(act: (socket) => void) {
  const server = nodeTls.createServer(identity);
  const raw = own(net.connect(await listen(server), HOST));
  const [[peer], client] = await Promise.all([
    next(server, 'secureConnection'),
    secured(dial(tls, 0, { socket: raw })),
  ]);
  const writes: number[][] = [];
  const note = (bytes: Buffer) => {
    const lengths = [];
    for (let at = 0; bytes[at] === APPLICATION_DATA; at += 5 + lengths.at(-1))
      lengths.push(bytes.readUInt16BE(at + 3));
    writes.push(lengths);
  };
  const { _write, _writev } = raw;
  raw._write = (chunk, ...rest) => {
    note(chunk);
    _write.call(raw, chunk, ...rest);
  };
  raw._writev = (chunks, callback) => {
    note(Buffer.concat(chunks.map(({ chunk }) => chunk)));
    _writev.call(raw, chunks, callback);
  };
  const errors = errorsOf(client.resume());
  act(client);
  return { text: await readAll(peer), errors: await errors, writes };
}

/** A type and a tag. */
const OVERHEAD = 17;
const CLOSE_NOTIFY = 2 + OVERHEAD;

test('close_notify leaves with the last data, and never before it', async () => {
  const outcome = await recordsOfEachWrite((socket) => {
    socket.write('a');
    socket.write('éé');
    socket.end('b');
  });
  const writes = [[1 + OVERHEAD], [5 + OVERHEAD, CLOSE_NOTIFY]];
  assert.deepEqual(outcome, { text: 'aééb', errors: [], writes });
});

test('the last write may be cut into pieces, and may be empty', async () => {
  const long = 'x'.repeat(600_000);
  for (const last of [long, '']) {
    const { text, errors, writes } = await recordsOfEachWrite((socket) => {
      socket.write('a');
      socket.end(last);
    });
    assert.deepEqual([text, errors, writes.at(-1).at(-1)], [`a${last}`, [], CLOSE_NOTIFY]);
  }
});

test('writes that wait for the handshake all precede close_notify, an empty one too', async () => {
  const { server, port } = await serve(nodeTls);
  for (const chunks of [
    ['éé', 'ab'],
    ['ab', ''],
  ]) {
    const client = dial(tls, port).resume();
    const errors = errorsOf(client);
    for (const chunk of chunks) client.write(chunk);
    client.end();
    const [peer] = await next(server, 'secureConnection');
    assert.deepEqual([await readAll(peer), await errors], [chunks.join(''), []]);
  }
});

test.run();
