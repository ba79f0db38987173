import {
  certificateStatus,
  OCSP_STATUS_TYPE,
  readCertificateStatus,
} from '../../handshake/certificate-status.ts';
import type { Extension, ExtensionContext, ExtensionHooks } from '../../handshake/extension.ts';
import { EMPTY } from '../../wire/bytes.ts';
import { ExtensionType } from '../../wire/codepoints.ts';
import { andThen, type MaybePromise } from '../../wire/maybe-promise.ts';
import type { Body, Writer } from '../../wire/writer.ts';

/** OCSP stapling by the server (RFC 6066 section 8, RFC 8446 section 4.4.2.1). The response is carried, not verified. */
export const statusRequest: Extension = {
  name: 'status_request',
  type: ExtensionType.status_request,
  messages: ['ClientHello', 'CertificateRequest', 'CertificateEntry', 'Tls12ServerHello'],
  versions: ['TLSv1.3', 'TLSv1.2'],
  powers: ['negotiate'],
  client: (context) => ({
    write: { ClientHello: () => (context.settings.requestOcsp ? writeRequest : undefined) },
    read: {
      CertificateEntry(body, entry) {
        const ocspResponse = readCertificateStatus(body);
        if (entry === 0) context.negotiate({ ocspResponse });
      },
      Tls12ServerHello: () => context.negotiate({ statusPromised: true }),
    },
  }),
  server,
};

function writeRequest(writer: Writer): void {
  writer.u8('status_type', OCSP_STATUS_TYPE);
  writer.vector(2, 'responder_id_list', EMPTY);
  writer.vector(2, 'request_extensions', EMPTY);
}

function server(context: ExtensionContext): ExtensionHooks {
  let wantsOcsp = false;

  function staple(answer: (response: Uint8Array) => Body): MaybePromise<Body | undefined> {
    if (!wantsOcsp || context.negotiated.resumed) return undefined;
    return andThen(context.settings.ocspResponse?.(context.negotiated.localChain), (ocspResponse) => {
      if (!ocspResponse?.length) return undefined;
      context.negotiate({ ocspResponse, statusPromised: true });
      return answer(ocspResponse);
    });
  }

  return {
    read: {
      ClientHello(body) {
        wantsOcsp = body.u8('status_type') === OCSP_STATUS_TYPE;
        if (wantsOcsp) {
          body.opaque(2, 'responder_id_list');
          body.opaque(2, 'request_extensions');
        } else {
          body.rest('request');
        }
      },
    },
    write: {
      CertificateEntry: (entry) => (entry === 0 ? staple(certificateStatus) : undefined),
      Tls12ServerHello: () => staple(() => EMPTY),
    },
  };
}
