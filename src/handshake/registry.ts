import {
  extensionTypeName,
  HandshakeType,
  handshakeTypeName,
  type Namer,
  X509_CERTIFICATE_TYPE,
} from '../wire/codepoints.ts';
import { invalidOption } from '../wire/errors.ts';
import { groupOf, schemeOf } from './blame.ts';
import {
  type CertificateType,
  type Extension,
  MESSAGE_NAMES,
  POWERS,
  type Power,
  type Role,
} from './extension.ts';
import { NAMED_GROUPS, type NamedGroup } from './groups.ts';
import { type Declaration, rosterOf } from './roster.ts';
import { SIGNATURE_SCHEMES, type SignatureScheme } from './signature-schemes.ts';

/** The handlers of a configuration and all that they add, checked against each other. */
export interface Registry {
  /** The stack's own handlers, whether or not they are in use. */
  readonly builtIn: readonly Extension[];
  readonly extensions: readonly Extension[];
  readonly rosters: Readonly<Record<Role, readonly Declaration[]>>;
  readonly groups: readonly NamedGroup[];
  readonly signatureSchemes: readonly SignatureScheme[];
  readonly certificateTypes: readonly CertificateType[];
  readonly extensionName: Namer;
  readonly messageName: Namer;
}

interface Numbered {
  readonly id: number;
  readonly name: string;
}

const NEED_SECRET_TYPE: readonly Power[] = ['early-secret', 'handshake-secret'];
const BUILT_IN_MESSAGES: readonly Numbered[] = Object.entries(HandshakeType).map(([name, id]) => ({
  id,
  name,
}));
const plainRegistries = new WeakMap<readonly Extension[], Registry>();

export function registryOf(
  builtIn: readonly Extension[],
  standard = builtIn,
  added: readonly Extension[] = [],
): Registry {
  if (!Array.isArray(added)) invalidOption('`extensions` must be an array', 'ERR_INVALID_ARG_TYPE');
  if (added.length > 0 || standard !== builtIn) return buildRegistry(builtIn, [...standard, ...added]);
  const registry = plainRegistries.get(builtIn) ?? buildRegistry(builtIn, builtIn);
  plainRegistries.set(builtIn, registry);
  return registry;
}

function buildRegistry(builtIn: readonly Extension[], wanted: readonly Extension[]): Registry {
  const listed = withRequirements(wanted);
  const extensions = listed.filter(
    ({ fallback, type }) => !fallback || !listed.some((other) => !other.fallback && other.type === type),
  );
  const numbered = (field: 'type' | 'secretType'): Numbered[] =>
    extensions.flatMap(({ name, [field]: id }) => (id === undefined ? [] : [{ id, name }]));
  const repeated = extensions.find(({ name }, i) => extensions.findIndex((other) => other.name === name) < i);
  if (repeated) invalidOption(`two handlers are named ${repeated.name}`);
  const types = distinct('extension code point', 0xffff, numbered('type'));
  distinct('secret type', 0xffff, numbered('secretType'));
  if (extensions.filter(({ powers }) => powers?.includes('wrap-hello')).length > 1) {
    invalidOption('only one handler can wrap the ClientHello');
  }

  const messages = extensions.flatMap((extension) => extension.handshakeMessages ?? []);
  distinct('handshake message', 0xff, messages, BUILT_IN_MESSAGES);
  const certificateTypes = extensions.flatMap((extension) => extension.certificateTypes ?? []);
  distinct('certificate type', 0xff, certificateTypes, [{ id: X509_CERTIFICATE_TYPE, name: 'X.509' }]);
  const groups = extensions.flatMap(
    (extension) => extension.groups?.map((group) => groupOf(extension, group)) ?? [],
  );
  const schemes = extensions.flatMap(
    (extension) => extension.signatureSchemes?.map((scheme) => schemeOf(extension, scheme)) ?? [],
  );
  return {
    builtIn,
    extensions,
    rosters: {
      client: rosterOf('client', extensions, builtIn),
      server: rosterOf('server', extensions, builtIn),
    },
    groups: distinct('group', 0xffff, [...groups, ...NAMED_GROUPS]),
    signatureSchemes: distinct('signature scheme', 0xffff, [...schemes, ...SIGNATURE_SCHEMES]),
    certificateTypes,
    extensionName: (id) => types.find((entry) => entry.id === id)?.name ?? extensionTypeName(id),
    messageName: (id) => messages.find((entry) => entry.id === id)?.name ?? handshakeTypeName(id),
  };
}

function withRequirements(listed: readonly Extension[]): Extension[] {
  const seen = new Set<Extension>();
  const expand = (extension: Extension): Extension[] => {
    if (seen.has(extension)) return [];
    seen.add(extension);
    checkDeclaration(extension);
    return [...(extension.requires ?? []).flatMap(expand), extension];
  };
  return listed.flatMap(expand);
}

function checkDeclaration(extension: Extension): void {
  if (typeof extension === 'function') {
    invalidOption('`extensions` holds a function; call it to get the handler', 'ERR_INVALID_ARG_TYPE');
  }
  if (typeof extension?.name !== 'string' || !/^[\x21-\x7e]{1,255}$/.test(extension.name)) {
    invalidOption('each extension needs a `name` of printable ASCII without spaces', 'ERR_INVALID_ARG_TYPE');
  }
  const { name, type, messages = [], unsolicited = [], powers = [], versions = [], secretType } = extension;
  const unknown = [
    ...[...messages, ...unsolicited].filter((message) => !MESSAGE_NAMES.includes(message)),
    ...powers.filter((power) => !POWERS.includes(power)),
    ...versions.filter((version) => version !== 'TLSv1.2' && version !== 'TLSv1.3'),
  ];
  if (unknown.length > 0)
    invalidOption(`the handler ${name} declares ${unknown[0]}, which is no message, power or version`);
  if ((type === undefined) !== (messages.length === 0)) {
    invalidOption(`the handler ${name} must declare both its \`type\` and its \`messages\`, or neither`);
  }
  if (extension.configure && !powers.includes('shape-hello'))
    invalidOption(`\`configure\` of ${name} needs the power 'shape-hello'`);
  if (secretType === undefined && powers.some((power) => NEED_SECRET_TYPE.includes(power))) {
    invalidOption(`the handler ${name} injects a secret, so it must declare a \`secretType\``);
  }
}

function distinct<T extends Numbered>(
  what: string,
  max: number,
  entries: T[],
  reserved: readonly Numbered[] = [],
): T[] {
  const owners = new Map(reserved.map(({ id, name }) => [id, name]));
  for (const { id, name } of entries) {
    if (!Number.isInteger(id) || id < 0 || id > max)
      invalidOption(`the ${what} of ${name} must be from 0 to ${max}`);
    if (owners.has(id)) invalidOption(`${owners.get(id)} and ${name} both claim the ${what} ${id}`);
    owners.set(id, name);
  }
  const twin = entries.find(({ name }, i) => entries.findIndex((other) => other.name === name) < i);
  if (twin) invalidOption(`two ${what}s are named ${twin.name}`);
  return entries;
}
