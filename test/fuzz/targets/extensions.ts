/** The body of every extension in every message that may hold it, and the messages that handlers add or take over. */
import { parseHello } from '../../../src/extensions/ech/hello.ts';
import { decodeInner, encodeInner } from '../../../src/extensions/ech/inner.ts';
import { splitExtensions } from '../../../src/extensions/ech/split.ts';
import {
  fingerprintHello,
  helloProfile,
  profileFromHello,
  type tokenBinding,
} from '../../../src/extensions/index.ts';
import { TlsError } from '../../../src/wire/errors.ts';
import { WITH_HANDLERS } from '../handler-scenes.ts';
import { accepts, check, same, text, texts } from '../oracles.ts';
import { CORE, scenesOf } from '../scenes.ts';
import { siteEntries } from '../sites.ts';

export const covers = /^src\/extensions\/(?!ieee1609\/(?!handler|peer)|.*(issue|options|keys|file|read)\.ts)/;

export const scenes = await scenesOf({ ...CORE, ...WITH_HANDLERS });
const named = (name: string) => scenes.find((scene) => scene.name === name);

const seen = new Set();
function isWanted({ kind, what, type, message, role }, scene) {
  const { extensions, builtIn } = scene[role].registry;
  const handler = extensions.findLast((extension) => extension.type === type);
  if (!(scene.name in CORE))
    return scene.alters?.test(what) || (kind === 'extension' && !builtIn.includes(handler));
  // The core's scenes repeat each other, so each place counts once for each version, and again after a retry.
  const { version, retried } = scene.honest.client.connection.negotiated;
  const place = `${version} ${role} ${what} ${message} ${/key_share|cookie|pre_shared|ticket|all of/.test(what) && scene.name}`;
  return (
    (kind === 'extension' || kind === 'block') &&
    (!seen.has(place) || (retried && what === 'key_share')) &&
    seen.add(place)
  );
}

const [hello] = named('1.3').honest.server.heard;
const outer = parseHello(named('ECH, GREASE').honest.server.heard[0]);
const { inner, compressed } = splitExtensions(outer.extensions, 'example.test', {});

const bound = named('Token Binding');
const [presenter, verifier] = ['client', 'server'].map((role) =>
  bound.honest[role].connection.extensionResult(
    bound[role].options.extensions[0] as ReturnType<typeof tokenBinding>,
  ),
);
const [id, binding] = [await presenter.id(), await presenter.message(presenter)];
async function verifyBinding(presented) {
  const verdict = await verifier.verify(presented);
  check(!verdict.ok || same(verdict.provided, id), 'a binding passed for another key');
  return verdict.ok;
}

export const entries = [
  ...(await siteEntries(scenes, isWanted)),
  {
    name: 'EncodedClientHelloInner',
    shape: 'lengths',
    seeds: [encodeInner({ ...outer, extensions: inner }, compressed, 0)],
    run: (input) => accepts(() => decodeInner(input, outer), TlsError),
  },
  {
    name: 'captured ClientHello',
    shape: 'lengths',
    seeds: [hello, named('1.3').honest.client.wire[0]],
    run: (input) =>
      accepts(
        () => fingerprintHello(input) && helloProfile(profileFromHello(input)),
        TlsError,
        /^ERR_(INVALID_ARG_VALUE|OUT_OF_RANGE)$/,
      ),
  },
  { name: 'TokenBindingMessage', shape: 'lengths', seeds: [binding], run: verifyBinding },
  {
    name: 'Sec-Token-Binding',
    shape: 'text',
    seeds: texts(await presenter.header()),
    weight: 0.3,
    run: (input) => verifyBinding(text(input)),
  },
];
