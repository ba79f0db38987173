import {
  type CipherGCM,
  type CipherGCMTypes,
  createCipheriv,
  createDecipheriv,
  type DecipherGCM,
} from 'node:crypto';
import { copy } from '../../wire/bytes.ts';
import { requireCipherKey, requireNonce } from '../checks.ts';
import { AEAD_TAG_LENGTH, type Aead, type AeadName } from '../provider.ts';

/**
 * V8 keeps a short typed array on its heap, and must move it to memory of its own before native code can read it. That
 * costs a third of what a short record does, so each short argument goes through one place that is already outside.
 */
function stage(): (bytes: Uint8Array, start?: number) => Uint8Array {
  const memory = new ArrayBuffer(64);
  const views = Array.from(
    { length: memory.byteLength + 1 },
    (_, length) => new Uint8Array(memory, 0, length),
  );
  return (bytes, start = 0) => {
    const view = views[bytes.length - start];
    if (!view) return bytes.subarray(start);
    for (let i = 0; i < view.length; i++) view[i] = bytes[start + i] as number;
    return view;
  };
}

const [stageKey, stageNonce, stageData] = [stage(), stage(), stage()];

function withKey<T>(
  create: (algorithm: CipherGCMTypes, key: Uint8Array, nonce: Uint8Array) => T,
  name: AeadName,
  key: Uint8Array,
  nonce: Uint8Array,
): T {
  requireNonce(nonce);
  const staged = stageKey(key);
  // ChaCha20-Poly1305 has the same methods as GCM.
  const cipher = create(name as CipherGCMTypes, staged, stageNonce(nonce));
  staged.fill(0);
  return cipher;
}

export function aead(name: AeadName, keyBytes: Uint8Array): Aead {
  requireCipherKey(name, keyBytes);
  const key = copy(keyBytes);
  return {
    seal(nonce, plaintext, associatedData): Uint8Array[] {
      const cipher = withKey<CipherGCM>(createCipheriv, name, key, nonce);
      cipher.setAAD(stageData(associatedData));
      const ciphertext = cipher.update(plaintext);
      cipher.final();
      return [ciphertext, cipher.getAuthTag()];
    },
    open(nonce, sealed, associatedData): Uint8Array | undefined {
      const decipher = withKey<DecipherGCM>(createDecipheriv, name, key, nonce);
      const length = sealed.length - AEAD_TAG_LENGTH;
      if (length < 0) return undefined;
      decipher.setAuthTag(stageData(sealed, length));
      decipher.setAAD(stageData(associatedData));
      const plaintext = decipher.update(sealed.subarray(0, length));
      try {
        decipher.final();
        return plaintext;
      } catch {
        plaintext.fill(0);
        return undefined;
      }
    },
  };
}
