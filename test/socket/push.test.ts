import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { suite } from 'uvu';
import { push } from '../../src/socket/stream/push.ts';

const test = suite('pushing to a reader');

/** What a program can do to a stream between two chunks, or inside a listener. */
const ACTS = {
  nothing: () => {},
  pause: (stream) => stream.pause(),
  resume: (stream) => stream.resume(),
  unshift: (stream) => stream.unshift(Buffer.from('back')),
  decode: (stream) => stream.setEncoding('hex'),
  leave: (stream, listener) => stream.off('data', listener),
  listen: (stream, listener) => stream.off('data', listener).on('data', listener),
  read: (stream) => stream.read(),
  divert: (stream, listener) => Object.assign(stream, { push: (chunk) => listener(`diverted ${chunk}`) }),
};
const CHUNKS = { buffer: Buffer.from('ab'), plain: Uint8Array.of(99), empty: Buffer.alloc(0) };

async function history(give, steps) {
  const stream = new Readable({ read() {} });
  const seen: unknown[] = [];
  let inside: string | undefined;
  const listener = (chunk) => {
    seen.push(chunk);
    const act = inside;
    inside = undefined;
    if (act) ACTS[act](stream, listener);
  };
  stream.on('data', listener);
  for (const step of steps) {
    if (step.waits) await new Promise(setImmediate);
    ACTS[step.before](stream, listener);
    inside = step.inside;
    give(stream, CHUNKS[step.chunk]);
    seen.push(stream.readableLength, stream.readableDidRead);
  }
  await new Promise(setImmediate);
  return seen;
}

test("a reader sees what Node's own push would show it", async () => {
  const act = fc.oneof(fc.constant('nothing'), fc.constantFrom(...Object.keys(ACTS)));
  const chunk = fc.oneof(fc.constant('buffer'), fc.constantFrom(...Object.keys(CHUNKS)));
  const steps = fc.array(fc.record({ waits: fc.boolean(), before: act, inside: act, chunk }), {
    minLength: 4,
    maxLength: 10,
  });
  await fc.assert(
    fc.asyncProperty(steps, async (script) => {
      assert.deepEqual(
        await history(push, script),
        await history((stream, bytes) => stream.push(bytes), script),
      );
    }),
    { seed: 7, numRuns: 3000 },
  );
});

test('a reader that keeps up is not asked whether it wants more', async () => {
  let asked = 0;
  const stream = new Readable({ read: () => void asked++ }).on('data', () => {});
  const askedAfter = async (count: number) => {
    for (let i = 0; i < count; i++)
      await new Promise((resolve) => setImmediate(resolve, push(stream, CHUNKS.buffer)));
    return asked;
  };
  assert.equal(await askedAfter(2), await askedAfter(5));
});

test('nothing is shown after the end', async () => {
  const seen: string[] = [];
  const stream = new Readable({ read() {}, autoDestroy: false });
  for (const event of ['data', 'end', 'error']) stream.on(event, () => seen.push(event));
  for (const chunk of [CHUNKS.buffer, null, CHUNKS.buffer]) {
    if (chunk) push(stream, chunk);
    else stream.push(null);
    await new Promise(setImmediate);
  }
  assert.deepEqual(seen, ['data', 'end', 'error']);
});

test.run();
