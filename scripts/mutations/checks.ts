/** The security checks that scripts/mutations.ts removes, and the tests that must notice. */

export interface Mutation {
  /** Below src. */
  readonly file: string;
  /** Text that the file has exactly once. */
  readonly check: string;
  readonly without: string;
  /** Below test, without `.test.ts`. */
  readonly tests: readonly string[];
}

function change(file: string, check: string, without: string, ...tests: string[]): Mutation {
  return { file, check, without, tests };
}

/** `condition` is what makes the code refuse. */
function never(file: string, condition: string, ...tests: string[]): Mutation {
  return change(file, condition, 'false', ...tests);
}

const AUTHENTICATION = 'handshake/reject/authentication';
const RECORDS = 'handshake/reject/records';
const RESUMPTION = 'handshake/resumption';
const BAD_RESUMPTION = 'handshake/reject/resumption';
const EARLY_DATA = 'handshake/early-data';
const SERVER_HELLO = 'handshake/reject/server-hello';
const CLIENT_HELLO = 'handshake/reject/client-hello';
const RETRY = 'handshake/reject/retry';
const STATES = 'handshake/reject/states';
const SKIPPED = 'extensions/skipped-steps';
const PATHS = 'cert/verify';
const DNSSEC = 'dns/resolver/signatures';

/** These checks serve both roles and both versions, so each is removed for one of the four at a time. */
function inEachFlow(name: string, file: string, condition: string): Record<string, Mutation> {
  const entries = ['TLSv1.3', 'TLSv1.2'].flatMap((version) =>
    ['client', 'server'].map((role) => {
      const elsewhere = `(handshake.role !== '${role}' || handshake.negotiation.version !== '${version}')`;
      return [
        `${name}, ${version} ${role}`,
        change(file, condition, `${elsewhere} && ${condition}`, AUTHENTICATION),
      ];
    }),
  );
  return Object.fromEntries(entries);
}

const HANDSHAKE: Record<string, Mutation> = {
  ...inEachFlow(
    'signature',
    'handshake/signature.ts',
    '(byHandler ?? (yield* verifyWithLeaf(handshake, check))) !== true',
  ),
  'signature scheme fits the key': change(
    'handshake/signature.ts',
    '!scheme?.fits(key, version)',
    '!scheme',
    AUTHENTICATION,
  ),
  "signature by a handler's word": change(
    'handshake/signature.ts',
    'return answer === true',
    'return true',
    SKIPPED,
  ),
  ...inEachFlow('Finished', 'handshake/finished.ts', '!equal(mac, expected)'),
  'Finished after the handshake': change(
    'handshake/finished.ts',
    '!equal(mac, expected)',
    '!handshake.established && !equal(mac, expected)',
    AUTHENTICATION,
  ),
  'comparison of every byte': change(
    'wire/bytes.ts',
    'difference |= (a[i]',
    'difference = (a[i]',
    AUTHENTICATION,
  ),
  'certificate request context': never(
    'handshake/authentication.ts',
    '!equal(sentContext, context)',
    AUTHENTICATION,
  ),
  'client certificate required': never(
    'handshake/verdict.ts',
    'asked && handshake.config.settings.rejectUnauthorized',
    AUTHENTICATION,
  ),
  'message order': change(
    'handshake/handshake.ts',
    'state.accepts.includes(message.type) || isStandIn()',
    'true',
    STATES,
  ),
  'message order, for a stand-in of Certificate': change(
    'handshake/handshake.ts',
    'state.accepts.includes(HandshakeType.Certificate) &&',
    '',
    STATES,
  ),
  'data before Finished, received': change(
    'handshake/connection.ts',
    'else if (this.#flow)\n      fail(',
    'else if (false)\n      fail(',
    SKIPPED,
  ),
  'data before Finished, sent': change(
    'handshake/connection.ts',
    'if (this.#handshake.writable && !this.#unsent)',
    'if (!this.#unsent)',
    SKIPPED,
  ),
  "a handler's secret behind its claim": never(
    'handshake/proven-ends.ts',
    '!own || own.secret.length < MIN_SECRET_LENGTH',
    'handshake/proven-ends',
  ),
  'suite was offered': change(
    'handshake/client/server-hello.ts',
    'suite.id === hello.suite && suite.version === version &&',
    'suite.version === version &&',
    SERVER_HELLO,
  ),
  'session ID echoed': never(
    'handshake/client/server-hello.ts',
    '!equal(hello.sessionId, offer.sessionId)',
    SERVER_HELLO,
  ),
  'protocol was offered': change(
    'extensions/standard/alpn.ts',
    '(!offered.includes(protocol)) {',
    '(false) {',
    SERVER_HELLO,
  ),
  'unsolicited extension': change(
    'handshake/handlers.ts',
    'this.sentRequests.includes(type)',
    'true',
    SERVER_HELLO,
  ),
  'duplicate extension': never('handshake/extension-block.ts', 'block.has(type)', CLIENT_HELLO),
  'second hello unchanged': change(
    'handshake/server/client-hello.ts',
    'handlers.checkUnchanged(first.extensions, hello.extensions);',
    '',
    RETRY,
  ),
  'cookie bound to its client': never(
    'handshake/server/retry.ts',
    '!equal(state.clientRandom, hello.random)',
    RETRY,
    'handshake/retry',
  ),
  'cookie expiry': never('handshake/server/retry.ts', 'now > state.expiresAt', RETRY, 'handshake/retry'),
  'key share required': never(
    'handshake/client/client.ts',
    "!negotiation.group && !(psk && config.settings.pskModes.includes('psk_ke'))",
    BAD_RESUMPTION,
  ),
  'secure renegotiation': never(
    'handshake/tls12/client.ts',
    '!negotiation.secureRenegotiation && !config.options.allowLegacyServer',
    SERVER_HELLO,
  ),
};

const DOWNGRADE: Record<string, Mutation> = {
  'downgrade mark, checked': never(
    'handshake/client/server-hello.ts',
    'equal(tail, DOWNGRADE_TO_TLS12)',
    SERVER_HELLO,
  ),
  'downgrade mark of older versions, checked': never(
    'handshake/client/server-hello.ts',
    'equal(tail, DOWNGRADE_TO_OLDER)',
    SERVER_HELLO,
  ),
  'downgrade mark, set': change(
    'handshake/tls12/server.ts',
    '? DOWNGRADE_TO_TLS12 : EMPTY',
    '? EMPTY : EMPTY',
    CLIENT_HELLO,
  ),
  'downgrade by fallback': never(
    'handshake/server/client-hello.ts',
    'hello.suites.includes(FALLBACK_SCSV)',
    CLIENT_HELLO,
  ),
  'downgrade below minVersion': never(
    'handshake/client/server-hello.ts',
    "!versions.includes('TLSv1.2')",
    SERVER_HELLO,
  ),
  'downgrade after early data': never(
    'handshake/client/server-hello.ts',
    "negotiation.earlyData === 'offered'",
    BAD_RESUMPTION,
  ),
  'downgrade from extended master secret, client': change(
    'handshake/tls12/client.ts',
    '(!handshake.negotiation.extendedMasterSecret)',
    '(false)',
    BAD_RESUMPTION,
  ),
  'downgrade from extended master secret, server': never(
    'handshake/tls12/server.ts',
    '!negotiation.extendedMasterSecret',
    BAD_RESUMPTION,
  ),
};

const SESSIONS: Record<string, Mutation> = {
  'ticket is no cookie': change(
    'handshake/ticket-keys.ts',
    'aeadFor(provider: CryptoProvider, key: TicketKey, purpose: SealPurpose, header: Uint8Array): Aead {',
    "aeadFor(provider, key, _, header) { const purpose = 'ticket';",
    RESUMPTION,
  ),
  binder: change(
    'handshake/server/psks.ts',
    '!equal(\n        psk.offer.binder,',
    'false && !equal(psk.offer.binder,',
    BAD_RESUMPTION,
  ),
  'binder label': change(
    'handshake/psk-binding.ts',
    "if (!external) return 'res binder';",
    '',
    BAD_RESUMPTION,
  ),
  'session expiry': change('handshake/resumption.ts', 'age < 1000 * lifetime', 'true', RESUMPTION),
  'session name': change(
    'handshake/resumption.ts',
    "lowerAscii(session.serverName) === lowerAscii(serverName ?? '')",
    'true',
    RESUMPTION,
  ),
  'session scope': change('handshake/resumption.ts', 'session.scope === scopeOf(config)', 'true', RESUMPTION),
  'session chain judged again': change(
    'handshake/verdict.ts',
    '(verdict.ok ? authorized : !rejectUnauthorized)',
    'true',
    RESUMPTION,
  ),
  'session without a client certificate': change(
    'handshake/resumption.ts',
    'session.certificateRequested === (config.settings.requestCert === true)',
    'true',
    'handshake/unproved-peer',
  ),
  'session peer hidden until Finished': change(
    'handshake/connection.ts',
    'established || writable ? peer',
    'true ? peer',
    'handshake/unproved-peer',
  ),
  'replay, answer of the store': change(
    'handshake/server/early-data.ts',
    '(claim))) !== true)',
    '(claim))) === 0)',
    EARLY_DATA,
  ),
  'replay, failure of the store': change(
    'handshake/server/early-data.ts',
    "out.\n    return 'possible-replay';",
    'out.',
    EARLY_DATA,
  ),
  'replay, ticket age': change(
    'handshake/server/early-data.ts',
    '<= TICKET_AGE_TOLERANCE_MS',
    '<= Infinity',
    EARLY_DATA,
  ),
  'replay, ticket age after a slow store': change(
    'handshake/server/early-data.ts',
    'isFresh(config.now())',
    'true',
    EARLY_DATA,
  ),
  'replay, seen before': never('handshake/replay-store.ts', 'this.#names.has(name)', EARLY_DATA),
  'replay, from before a restart': change('handshake/replay-store.ts', 'mayPredateStore ||', '', EARLY_DATA),
  'replay, after the clock went back': change(
    'handshake/replay-store.ts',
    'clockWentBack ||',
    '',
    EARLY_DATA,
  ),
  'early data limit': never('handshake/handshake.ts', 'this.earlyDataAllowance < 0', BAD_RESUMPTION),
  'early data protocol': never(
    'handshake/server/early-data.ts',
    "session.alpn !== (negotiation.alpn ?? '')",
    EARLY_DATA,
  ),
};

const RECORD_LAYER: Record<string, Mutation> = {
  // With both ends alike they still understand each other, and a record can be replayed.
  'sequence number, in every nonce': change(
    'record/protection.ts',
    'rest = sequence;',
    'rest = 0;',
    'record/record-writer',
  ),
  'sequence number, TLS 1.3 reading': change(
    'record/traffic-keys.ts',
    '    this.#sequence++;\n',
    '',
    'record/record-reader',
  ),
  'sequence number, TLS 1.3 writing': change(
    'record/traffic-keys.ts',
    'this.#sequence++,',
    'this.#sequence,',
    'record/record-writer',
  ),
  'sequence number, TLS 1.2 additional data': change(
    'handshake/tls12/record-keys.ts',
    'SEQUENCE_ZERO, this.#sequence',
    'SEQUENCE_ZERO, 0',
    RECORDS,
  ),
  'sequence number, TLS 1.2 nonce': change(
    'handshake/tls12/record-keys.ts',
    'this.#sequence);\n    const sealed',
    '0);\n    const sealed',
    RECORDS,
  ),
  'sequence number, wrapping': never(
    'record/protection.ts',
    'sequence >= Number.MAX_SAFE_INTEGER',
    'record/record-writer',
  ),
  'record tag': never('record/record-reader.ts', '!this.#skip(body)', RECORDS),
  'unprotected record': never('record/record-reader.ts', 'this.protection && !mayBePlain', RECORDS),
  'unprotected alert after the handshake': change(
    'record/record-reader.ts',
    '      this.allowPlainAlert = false;\n',
    '',
    'record/record-reader',
  ),
  'skipping ends with the early data': change(
    'record/record-reader.ts',
    '      this.#skippable = undefined;\n      this.allow',
    '      this.allow',
    'record/record-reader',
  ),
  'message across a change of keys': change(
    'handshake/channel.ts',
    '    this.requireRecordBoundary();\n',
    '',
    RECORDS,
  ),
};

const CERTIFICATES: Record<string, Mutation> = {
  'name, in the handshake': change(
    'handshake/verdict.ts',
    'return matchHost(leaf, settings.host)',
    'return undefined',
    AUTHENTICATION,
  ),
  'name, when there is no host': change(
    'handshake/verdict.ts',
    'if (settings.host) return',
    'if (!settings.host) return undefined;\n  if (settings.host) return',
    'handshake/server-identity',
  ),
  'name, by checkIdentity': change(
    'handshake/verdict.ts',
    'return refusalOf(options.checkIdentity(path))',
    'return undefined',
    'handshake/server-identity',
  ),
  'name, required by a handler': change(
    'handshake/verdict.ts',
    'matchHost(certificate, requiredHost) ?? verdict',
    'verdict',
    'handshake/server-identity',
  ),
  'name, in verifyChain': change(
    'cert/verify-chain.ts',
    'if (!mismatch) return verdict',
    'if (true) return verdict',
    'cert/verify-chain',
  ),
  'name, depth of a wildcard': never('cert/host.ts', 'labels.length !== hostLabels.length', 'cert/host'),
  'name, of an IP address': change('cert/host.ts', 'equal(bytes, address)', 'true', 'cert/host'),
  'name constraints': change(
    'cert/path/inspect.ts',
    'checkNameConstraints(context, path)',
    'undefined',
    'cert/name-constraints',
  ),
  ...inEachFlow(
    'chain verdict',
    'handshake/verdict.ts',
    '!verdict.ok && handshake.config.settings.rejectUnauthorized',
  ),
  'chain ends at an anchor': change('cert/path/build.ts', '&& context.trust.has(top)', '', PATHS),
  'chain signature': change(
    'cert/path/signatures.ts',
    'tbs, signature))) !== true',
    'tbs, signature))) === 0',
    PATHS,
  ),
  'chain signature, remembered for one key': change(
    'cert/path/signatures.ts',
    'knownKey && equal(knownKey, issuer.spki)',
    'knownKey',
    PATHS,
    'cert/path-building',
  ),
  'chain signature with a broken hash': change(
    'cert/path/signatures.ts',
    'if (hash) return',
    'if (false) return',
    PATHS,
  ),
  'chain key size': change('cert/path/signatures.ts', 'modulusBits(key) >= MIN_RSA_BITS', 'true', PATHS),
  'chain dates': change('cert/path/inspect.ts', 'checkValidity(certificate, time)', 'undefined', PATHS),
  'chain issuer is a CA': change(
    'cert/path/inspect.ts',
    'checkAuthority(certificate, depth === top, purpose)',
    'undefined',
    PATHS,
  ),
  'chain path length': change('cert/path/inspect.ts', 'checkPathLength(path, depth)', 'undefined', PATHS),
  'chain purpose': change(
    'cert/path/inspect.ts',
    'checkPurpose(certificate, depth === 0, purpose)',
    'undefined',
    PATHS,
  ),
  'chain critical extensions': change(
    'cert/path/inspect.ts',
    'checkExtensions(certificate)',
    'undefined',
    PATHS,
  ),
  'chain leaf may sign': never(
    'handshake/verdict.ts',
    "certificate.keyUsage?.has('digitalSignature') === false",
    AUTHENTICATION,
  ),
  'chain revocation': change(
    'cert/path/revocation.ts',
    'crl.revoked.get(serialNumber)',
    'undefined',
    'cert/revocation',
  ),
  'chain revocation, signature of the list': change(
    'cert/path/revocation.ts',
    'if (problem) return',
    'if (false) return',
    'cert/revocation',
  ),
};

const DNS: Record<string, Mutation> = {
  'DANE association': change('dns/dane/association.ts', 'equal(value, data)', 'true', 'dns/dane'),
  'POSH fingerprint': change('dns/posh/document.ts', 'value === expected ||', 'true ||', 'dns/posh'),
  'DNSSEC signer is above the name': change(
    'dns/resolver/signatures.ts',
    'isWithin(rrset.name, zone)',
    'true',
    'dns/resolver/digest',
  ),
  'DNSSEC signature': change(
    'dns/resolver/signatures.ts',
    'verifies(key.algorithm, key.publicKey, data, rrsig.signature)',
    'true',
    DNSSEC,
  ),
  'DNSSEC signature, expiry': never(
    'dns/resolver/signatures.ts',
    'secondsUntil(expiration, now) < 0',
    DNSSEC,
  ),
  'DNSSEC signature, inception': never(
    'dns/resolver/signatures.ts',
    'secondsUntil(inception, now) > 0',
    DNSSEC,
  ),
  'DNSSEC digest of the key': change(
    'dns/resolver/keys.ts',
    'equal(digest, digestOf(zone, key, digestType))',
    'true',
    'dns/resolver/digest',
  ),
};

const HANDLERS: Record<string, Mutation> = {
  'raw public key is pinned': change(
    'extensions/raw-public-key.ts',
    'pins.has(pin)',
    'true',
    'extensions/raw-public-key',
  ),
  'OCSP, signature of the response': change(
    'cert/ocsp/signer.ts',
    'yield* signatureProblem(context, response, candidate)',
    'undefined',
    'extensions/ocsp',
  ),
  'OCSP, signature of the responder': change(
    'cert/ocsp/signer.ts',
    'yield* signatureProblem(context, candidate, issuer)',
    'undefined',
    'extensions/ocsp',
  ),
  'Token Binding signature': change(
    'extensions/token-binding/key-parameters.ts',
    'return await provider.verify(',
    'return true || provider.verify(',
    'extensions/token-binding-message',
  ),
  'delegated credential, signature of the certificate': change(
    'extensions/delegated-credentials/verifier.ts',
    'delegation.signature))) !== true',
    'delegation.signature))) === 0',
    'extensions/delegated-credentials-reject',
  ),
  'delegated credential, signature of the handshake': change(
    'extensions/delegated-credentials/verifier.ts',
    'scheme.verify(context.provider, key, check.content, check.signature)',
    'true',
    SKIPPED,
  ),
  'semi-static MAC': change(
    'extensions/semi-static/index.ts',
    'if (!proof.verify(scheme, leaf.publicKey, check)) return false',
    'proof.verify(scheme, leaf.publicKey, check)',
    SKIPPED,
  ),
  'IEEE 1609.2, signature of the handshake': change(
    'extensions/ieee1609/signed-data.ts',
    'await verify(provider, key, input, signature)',
    'true',
    SKIPPED,
  ),
  'IEEE 1609.2, signature of a certificate': change(
    'extensions/ieee1609/path.ts',
    'await verify(provider, key, input, subject.signature)',
    'true',
    'extensions/ieee1609-certificates',
  ),
};

export const MUTATIONS: Readonly<Record<string, Mutation>> = {
  ...HANDSHAKE,
  ...DOWNGRADE,
  ...SESSIONS,
  ...RECORD_LAYER,
  ...CERTIFICATES,
  ...DNS,
  ...HANDLERS,
};
