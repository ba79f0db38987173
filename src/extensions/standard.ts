import {
  type ClientConfig,
  makeClientConfig,
  makeServerConfig,
  type ServerConfig,
} from '../handshake/config.ts';
import type { Extension } from '../handshake/extension.ts';
import { type ClientOptions, OPTION_NAMES, type ServerOptions } from '../handshake/options.ts';
import { checkOptionNames } from '../wire/options.ts';
import { alpn } from './standard/alpn.ts';
import { certificateAuthorities } from './standard/certificate-authorities.ts';
import { cookie } from './standard/cookie.ts';
import { earlyData } from './standard/early-data.ts';
import { keyShare } from './standard/key-share.ts';
import { postHandshakeAuth } from './standard/post-handshake-auth.ts';
import { preSharedKey, pskKeyExchangeModes } from './standard/pre-shared-key.ts';
import { serverName } from './standard/server-name.ts';
import { signatureAlgorithms, signatureAlgorithmsCert } from './standard/signature-algorithms.ts';
import { statusRequest } from './standard/status-request.ts';
import { supportedGroups } from './standard/supported-groups.ts';
import { supportedVersions } from './standard/supported-versions.ts';
import { ecPointFormats, extendedMasterSecret, renegotiationInfo, sessionTicket } from './standard/tls12.ts';

/** The handlers that every connection has, in the order in which they are sent. */
export const standardExtensions: readonly Extension[] = Object.freeze([
  serverName,
  extendedMasterSecret,
  renegotiationInfo,
  supportedGroups,
  ecPointFormats,
  sessionTicket,
  alpn,
  statusRequest,
  keyShare,
  earlyData,
  cookie,
  supportedVersions,
  signatureAlgorithms,
  signatureAlgorithmsCert,
  certificateAuthorities,
  postHandshakeAuth,
  pskKeyExchangeModes,
  preSharedKey,
]);

/** Checks the options once, for any number of connections. */
export function clientConfig(options: ClientOptions): ClientConfig {
  checkOptionNames('clientConfig', options, OPTION_NAMES);
  return makeClientConfig(options, standardExtensions);
}

/** Checks the options once. The connections of one configuration share its ticket keys and its replay store. */
export function serverConfig(options: ServerOptions): ServerConfig {
  checkOptionNames('serverConfig', options, OPTION_NAMES);
  return makeServerConfig(options, standardExtensions);
}
