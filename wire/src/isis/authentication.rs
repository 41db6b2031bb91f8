//! HMAC-MD5 (RFC 5304) and the HMAC-SHA family (RFC 5310).

use std::ops::Range;

use hmac::digest::Digest;
use hmac::digest::block_api::BlockSizeUser;
use hmac::{KeyInit, Mac, SimpleHmac};

use super::header::{Kind, View};
use super::tlv::{self, code};

const HMAC_MD5: u8 = 54;
const CRYPTO_AUTH: u8 = 3;
/// What stands in for the digest while it is computed (RFC 5310 section 3.3).
const APAD: [u8; 4] = [0x87, 0x8f, 0xe1, 0xf3];
/// The fields of an LSP that change on its way, or after it has been signed.
pub(super) const LIFETIME: Range<usize> = 10..12;
pub(super) const CHECKSUM: Range<usize> = 24..26;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Algorithm {
    #[default]
    Md5,
    Sha1,
    Sha224,
    Sha256,
    Sha384,
    Sha512,
}

crate::keywords!(Algorithm {
    Md5 = "hmac-md5",
    Sha1 = "hmac-sha-1",
    Sha224 = "hmac-sha-224",
    Sha256 = "hmac-sha-256",
    Sha384 = "hmac-sha-384",
    Sha512 = "hmac-sha-512",
});

impl Algorithm {
    const fn digest_len(self) -> usize {
        match self {
            Self::Md5 => 16,
            Self::Sha1 => 20,
            Self::Sha224 => 28,
            Self::Sha256 => 32,
            Self::Sha384 => 48,
            Self::Sha512 => 64,
        }
    }
}

/// Why a PDU is not believed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unauthentic {
    #[error("it has no password")]
    Missing,
    #[error("it uses another kind of authentication")]
    Algorithm,
    #[error("it uses another key-id")]
    KeyId,
    #[error("its password is another")]
    Digest,
    #[error("it is a purge with a body")]
    Purge,
}

#[derive(Clone, PartialEq, Eq)]
pub struct Key {
    pub algorithm: Algorithm,
    /// HMAC-MD5 carries none.
    pub id: u16,
    pub secret: Vec<u8>,
}

impl Key {
    /// The bytes that it adds to a PDU.
    pub fn tlv_len(&self) -> usize {
        2 + self.preamble().len() + self.algorithm.digest_len()
    }

    fn preamble(&self) -> Vec<u8> {
        match self.algorithm {
            Algorithm::Md5 => vec![HMAC_MD5],
            _ => [&[CRYPTO_AUTH][..], &self.id.to_be_bytes()].concat(),
        }
    }

    fn placeholder(&self) -> Vec<u8> {
        let pattern = if self.algorithm == Algorithm::Md5 { [0; 4] } else { APAD };
        pattern.repeat(self.algorithm.digest_len() / pattern.len())
    }

    /// Adds the TLV, and gives the place that [`sign`](Self::sign) fills.
    pub(super) fn reserve(&self, pdu: &mut Vec<u8>) -> Range<usize> {
        tlv::put(pdu, code::AUTHENTICATION, &[self.preamble(), self.placeholder()].concat());
        pdu.len() - self.algorithm.digest_len()..pdu.len()
    }

    /// An LSP's lifetime and checksum must still be zero.
    pub(super) fn sign(&self, pdu: &mut [u8], place: Range<usize>) {
        let digest = self.digest(pdu);
        pdu[place].copy_from_slice(&digest);
    }

    /// `pdu` is one that [`Pdu::parse`](super::Pdu::parse) accepts.
    pub fn verify(&self, pdu: &[u8]) -> Result<(), Unauthentic> {
        let View { kind, bytes, mut tlvs } = View::new(pdu).map_err(|_| Unauthentic::Missing)?;
        let (_, value) =
            tlvs.find(|(code, _)| *code == code::AUTHENTICATION).ok_or(Unauthentic::Missing)?;
        let preamble = self.preamble();
        if value.len() + 2 != self.tlv_len() || value[0] != preamble[0] {
            return Err(Unauthentic::Algorithm);
        }
        let received = value.strip_prefix(&preamble[..]).ok_or(Unauthentic::KeyId)?;
        let (mut text, end) = (bytes.to_vec(), bytes.len() - tlvs.left());
        text[end - received.len()..end].copy_from_slice(&self.placeholder());
        if kind == Kind::Lsp {
            text[LIFETIME].fill(0);
            text[CHECKSUM].fill(0);
        }
        // Every byte is compared, so that the time does not tell how many were right.
        let difference = self.digest(&text).iter().zip(received).fold(0, |sum, (a, b)| sum | a ^ b);
        if difference == 0 { Ok(()) } else { Err(Unauthentic::Digest) }
    }

    fn digest(&self, text: &[u8]) -> Vec<u8> {
        match self.algorithm {
            Algorithm::Md5 => hmac::<md5::Md5>(&self.secret, text),
            Algorithm::Sha1 => crypto_auth::<sha1::Sha1>(&self.secret, text),
            Algorithm::Sha224 => crypto_auth::<sha2::Sha224>(&self.secret, text),
            Algorithm::Sha256 => crypto_auth::<sha2::Sha256>(&self.secret, text),
            Algorithm::Sha384 => crypto_auth::<sha2::Sha384>(&self.secret, text),
            Algorithm::Sha512 => crypto_auth::<sha2::Sha512>(&self.secret, text),
        }
    }
}

fn hmac<H: Digest + BlockSizeUser>(secret: &[u8], text: &[u8]) -> Vec<u8> {
    let mac = SimpleHmac::<H>::new_from_slice(secret).expect("HMAC takes a key of any length");
    mac.chain_update(text).finalize().into_bytes().to_vec()
}

/// RFC 5310 section 3.3 hashes a key that is longer than the digest, where HMAC itself only hashes
/// one that is longer than a block.
fn crypto_auth<H: Digest + BlockSizeUser>(secret: &[u8], text: &[u8]) -> Vec<u8> {
    if secret.len() > <H as Digest>::output_size() {
        hmac::<H>(&H::digest(secret), text)
    } else {
        hmac::<H>(secret, text)
    }
}

/// Completes a PDU of `kind` from its fixed part: the authentication, then what `tlvs` adds.
pub(super) fn seal(
    kind: Kind,
    mut pdu: Vec<u8>,
    key: Option<&Key>,
    tlvs: impl FnOnce(&mut Vec<u8>),
) -> Vec<u8> {
    let reserved = key.map(|key| (key, key.reserve(&mut pdu)));
    tlvs(&mut pdu);
    kind.finish(&mut pdu);
    if let Some((key, place)) = reserved {
        key.sign(&mut pdu, place);
    }
    pdu
}
