package gateway

import (
	"bytes"
	"context"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/sync/singleflight"

	"github.com/missive-zone/missive/pkg/textfile"
)

const (
	maxKeys     = 32
	maxJWKSSize = 1 << 20
	// A JWKS is fetched again after keysFresh. For a key that it lacks, or after a failure, that is keysRetry.
	keysFresh, keysRetry = 5 * time.Minute, 10 * time.Second
	keysTimeout          = 5 * time.Second
)

type issuerKey struct {
	id  string
	key jwt.VerificationKey
}

// keySet is an issuer's keys at one time. It never changes.
type keySet struct {
	keys []issuerKey
	// unread says why an entry was passed over.
	unread error
}

// named returns the keys that may be the one with an id. A token or a key may have none.
func (s *keySet) named(id string) (keys []jwt.VerificationKey) {
	for _, k := range s.keys {
		if id == "" || k.id == "" || k.id == id {
			keys = append(keys, k.key)
		}
	}
	return keys
}

// readKeys passes over no key, as the operator can mend a file.
func readKeys(path string) (*keySet, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	set, err := parseKeys(text)
	if err != nil {
		return nil, err
	}
	return set, set.unread
}

// jwks is a set of keys as JSON. Keys is nil if the document is something else.
type jwks struct {
	Keys []json.RawMessage `json:"keys"`
}

// parseKeys takes a JWKS, one JWK, or public keys and certificates in PEM.
func parseKeys(text []byte) (set *keySet, err error) {
	if text = bytes.TrimSpace(text); bytes.HasPrefix(text, []byte("{")) {
		set, err = parseJWKS(text)
	} else {
		set, err = parsePEM(text)
	}
	if err == nil && (len(set.keys) == 0 || len(set.keys) > maxKeys) {
		return nil, fmt.Errorf("it holds %d public keys for signatures, and needs from 1 to %d, as a JWKS or in PEM", len(set.keys), maxKeys)
	}
	return set, err
}

func parseJWKS(text []byte) (*keySet, error) {
	var document jwks
	if json.Unmarshal(text, &document) != nil {
		return nil, errors.New("it is not valid JSON")
	}
	if document.Keys == nil {
		document.Keys = []json.RawMessage{text}
	}
	set := new(keySet)
	for i, entry := range document.Keys {
		// A set may hold kinds of keys that a reader does not know (RFC 7517, section 5).
		var k jose.JSONWebKey
		if k.UnmarshalJSON(entry) != nil || !k.IsPublic() {
			set.unread = fmt.Errorf("key %d is no public RSA, ECDSA or Ed25519 key: mend or remove it", i+1)
		} else if k.Use != "enc" {
			set.keys = append(set.keys, issuerKey{k.KeyID, k.Key})
		}
	}
	return set, nil
}

func parsePEM(text []byte) (*keySet, error) {
	var trimmed []byte
	for line := range bytes.Lines(text) {
		trimmed = append(append(trimmed, bytes.TrimSpace(line)...), '\n')
	}
	set := new(keySet)
	for block, rest := pem.Decode(trimmed); block != nil; block, rest = pem.Decode(rest) {
		key, err := publicKeyIn(block)
		if err != nil {
			return nil, fmt.Errorf("block %d: %w", len(set.keys)+1, err)
		}
		set.keys = append(set.keys, issuerKey{key: key})
	}
	if begun := bytes.Count(trimmed, []byte("-----BEGIN")); begun > len(set.keys) {
		set.unread = fmt.Errorf("only %d of its %d blocks can be read as PEM", len(set.keys), begun)
	}
	return set, nil
}

func publicKeyIn(block *pem.Block) (any, error) {
	switch block.Type {
	case "PUBLIC KEY":
		return x509.ParsePKIXPublicKey(block.Bytes)
	case "RSA PUBLIC KEY":
		return x509.ParsePKCS1PublicKey(block.Bytes)
	case "CERTIFICATE":
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, err
		}
		return certificate.PublicKey, nil
	}
	return nil, fmt.Errorf("it is a %.40q, and the gateway needs only the public key", block.Type)
}

// keySource holds an issuer's latest keys. If it has a URL, it keeps them through an outage of that.
type keySource struct {
	url     string
	current atomic.Pointer[keySet]
	// last is nil before the first fetch.
	last     atomic.Pointer[keyFetch]
	fetching singleflight.Group
}

type keyFetch struct {
	at  time.Time
	err error
}

// having returns the latest keys, or nil. If they lack one, it first looks whether the issuer has added it.
func (s *keySource) having(ctx context.Context, id string) *keySet {
	if set := s.current.Load(); s.url != "" && (set == nil || len(set.named(id)) == 0) {
		_ = s.refresh(ctx, keysRetry) // The periodic refresh reports a failure.
	}
	return s.current.Load()
}

// refresh fetches the keys unless that was tried within age, and returns how the last attempt went.
func (s *keySource) refresh(ctx context.Context, age time.Duration) error {
	if s.url == "" {
		return nil
	}
	_, err, _ := s.fetching.Do("", func() (any, error) {
		if last := s.last.Load(); last != nil && time.Since(last.at) < age && (last.err == nil || time.Since(last.at) < keysRetry) {
			return nil, last.err
		}
		set, err := fetchKeys(context.WithoutCancel(ctx), s.url)
		if err == nil {
			s.current.Store(set)
		}
		s.last.Store(&keyFetch{time.Now(), err})
		return nil, err
	})
	return err
}

var keysClient = &http.Client{Timeout: keysTimeout, CheckRedirect: func(next *http.Request, earlier []*http.Request) error {
	if next.URL.Scheme != "https" || len(earlier) > 3 {
		return errors.New("it redirects too often, or away from https")
	}
	return nil
}}

func fetchKeys(ctx context.Context, from string) (*keySet, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, from, nil)
	if err != nil {
		return nil, errors.New("keys_url is malformed")
	}
	response, err := keysClient.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return nil, failure.Err // The URL may hold a secret.
	} else if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("it answered with status %d", response.StatusCode)
	}
	text, err := textfile.ReadAll(response.Body, maxJWKSSize)
	if err != nil {
		return nil, err
	}
	// An issuer that lists no key has withdrawn them all. That is no outage, so the last ones go.
	var document jwks
	if json.Unmarshal(text, &document) == nil && document.Keys != nil && len(document.Keys) == 0 {
		return new(keySet), nil
	}
	return parseKeys(text)
}
