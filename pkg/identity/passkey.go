package identity

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"encoding/asn1"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"math/big"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/missive-zone/missive/pkg/xmtppb/associations"
)

// maxClientDataBrackets keeps nesting far below any JSON parser's limit, so
// that no such limit decides whether an update is valid.
const maxClientDataBrackets = 32

var errClientData = errors.New("the passkey's client data is not a JSON object with one origin and one challenge")

func verifyPasskey(text string, s *associations.RecoverablePasskeySignature) (signer, error) {
	challenge, err := readChallenge(s.GetClientDataJson())
	if err != nil {
		return signer{}, err
	}
	if challenge != base64.RawURLEncoding.EncodeToString([]byte(text)) {
		return signer{}, errors.New("the passkey's challenge is not this update's text")
	}
	key, err := parseP256(s.PublicKey)
	if err != nil {
		return signer{}, errors.New("the passkey is not a P-256 point")
	}
	clientData := sha256.Sum256(s.ClientDataJson)
	digest := sha256.Sum256(slices.Concat(s.AuthenticatorData, clientData[:]))
	var values struct{ R, S *big.Int }
	if _, err := asn1.Unmarshal(s.Signature, &values); err != nil || !ecdsa.VerifyASN1(key, digest[:], s.Signature) {
		return signer{}, errors.New("the passkey did not sign this update")
	}
	// The id is r alone. Anyone can negate s, and whoever chooses two keys can
	// make one signature valid for two texts.
	var id SignatureID
	values.R.FillBytes(id[:])
	return signer{Identifier: Identifier{Passkey, hex.EncodeToString(s.PublicKey)}, id: id}, nil
}

func parseP256(point []byte) (*ecdsa.PublicKey, error) {
	if x, y := elliptic.UnmarshalCompressed(elliptic.P256(), point); x != nil {
		point = slices.Concat([]byte{4}, x.FillBytes(make([]byte, 32)), y.FillBytes(make([]byte, 32)))
	}
	return ecdsa.ParseUncompressedPublicKey(elliptic.P256(), point)
}

// readChallenge reads tokens because json.Unmarshal is laxer than the SDK's
// parser: it folds the case of keys, and takes repeats, nulls and broken text.
func readChallenge(clientData []byte) (string, error) {
	brackets := bytes.Count(clientData, []byte("{")) + bytes.Count(clientData, []byte("["))
	if brackets > maxClientDataBrackets || !utf8.Valid(clientData) || !json.Valid(clientData) {
		return "", errClientData
	}
	decoder := json.NewDecoder(bytes.NewReader(clientData))
	if open, _ := decoder.Token(); open != json.Delim('{') {
		return "", errClientData
	}
	fields := map[string]string{}
	for decoder.More() {
		name, ok := readString(decoder)
		if !ok {
			return "", errClientData
		}
		if name == "origin" || name == "challenge" {
			_, repeated := fields[name]
			fields[name], ok = readString(decoder)
			ok = ok && !repeated
		} else {
			ok = decoder.Decode(new(json.RawMessage)) == nil
		}
		if !ok {
			return "", errClientData
		}
	}
	if len(fields) != 2 {
		return "", errClientData
	}
	return fields["challenge"], nil
}

// readString refuses U+FFFD, which is what Go makes of half a surrogate pair.
func readString(decoder *json.Decoder) (string, bool) {
	token, _ := decoder.Token()
	text, ok := token.(string)
	return text, ok && !strings.ContainsRune(text, utf8.RuneError)
}
