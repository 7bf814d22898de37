package gateway

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/golang-jwt/jwt/v5"
	lru "github.com/hashicorp/golang-lru/v2"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	maxJWTBytes     = 8 << 10
	maxSubjectBytes = 256
	// jwtLeeway is how far an issuer's clock may be from the gateway's.
	jwtLeeway = 5 * time.Second
	// knownJWTs is how many of each issuer's tokens are spared a second check of their signature.
	knownJWTs = 20_000
)

var (
	sharedKeyMethods = []string{"HS256", "HS384", "HS512"}
	publicKeyMethods = []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"}
)

// issuer checks the JWTs of one client.
type issuer struct {
	*client
	iss, aud string
	parser   *jwt.Parser
	keys     *keySource
	// signed holds, by a token's hash, the keys among which one has signed it.
	signed *lru.Cache[[sha256.Size]byte, *keySet]
}

func newIssuer(table Client, c *client, earlier []*issuer) (*issuer, error) {
	i := &issuer{client: c, iss: table.Issuer, aud: table.Audience, keys: &keySource{url: table.KeysURL}}
	methods := publicKeyMethods
	switch {
	case table.Secret != "":
		methods = sharedKeyMethods
		i.keys.current.Store(&keySet{keys: []issuerKey{{key: []byte(table.Secret)}}})
	case table.KeysFile != "":
		set, err := readKeys(table.KeysFile)
		if err != nil {
			return nil, fmt.Errorf("keys_file of client %q: %w", table.Name, err)
		}
		i.keys.current.Store(set)
	default:
		if at := slices.IndexFunc(earlier, func(old *issuer) bool { return old.keys.url == table.KeysURL }); at >= 0 {
			i.keys = earlier[at].keys
		}
	}
	i.parser = jwt.NewParser(jwt.WithValidMethods(methods), jwt.WithoutClaimsValidation())
	i.signed, _ = lru.New[[sha256.Size]byte, *keySet](knownJWTs) // It refuses only a size below 1.
	return i, nil
}

var jwtTimes = jwt.NewValidator(jwt.WithExpirationRequired(), jwt.WithLeeway(jwtLeeway))

// verifyJWT returns a token's client and subject. No error repeats any of the token.
func verifyJWT(ctx context.Context, issuers []*issuer, token string) (*client, string, error) {
	refuse := func(reason string) (*client, string, error) {
		return nil, "", status.Error(codes.Unauthenticated, "the token "+reason)
	}
	if len(token) > maxJWTBytes {
		return refuse(fmt.Sprintf("has more than %d bytes", maxJWTBytes))
	}
	var claims jwt.RegisteredClaims
	parsed, _, err := jwt.NewParser().ParseUnverified(token, &claims)
	if err != nil {
		return refuse("is no JWT that this gateway can read")
	}
	at := slices.IndexFunc(issuers, func(i *issuer) bool { return i.iss == claims.Issuer && slices.Contains(claims.Audience, i.aud) })
	switch err := jwtTimes.Validate(claims); {
	case at < 0:
		return refuse("is of another issuer, or meant for another audience")
	case errors.Is(err, jwt.ErrTokenExpired):
		return refuse("expired at " + claims.ExpiresAt.UTC().Format(time.RFC3339))
	case errors.Is(err, jwt.ErrTokenNotValidYet):
		return refuse("is not valid yet")
	case err != nil:
		return refuse("has no expiry")
	case parsed.Header["crit"] != nil: // RFC 7515, section 4.1.11
		return refuse("has a critical extension, and the gateway knows none")
	case claims.Subject == "" || len(claims.Subject) > maxSubjectBytes:
		return refuse(fmt.Sprintf("needs a subject of 1 to %d bytes", maxSubjectBytes))
	}
	id, _ := parsed.Header["kid"].(string)
	keys := issuers[at].keys.having(ctx, id)
	if keys == nil {
		return nil, "", status.Error(codes.Unavailable, "the gateway has not been able to fetch the keys of the token's issuer")
	}
	if !issuers[at].hasSigned(token, keys, id) {
		return refuse("does not bear its issuer's signature")
	}
	return issuers[at].client, claims.Subject, nil
}

func (i *issuer) hasSigned(token string, keys *keySet, id string) bool {
	hash := sha256.Sum256([]byte(token))
	if by, known := i.signed.Get(hash); known && by == keys {
		return true
	}
	if _, err := i.parser.Parse(token, func(*jwt.Token) (any, error) { return jwt.VerificationKeySet{Keys: keys.named(id)}, nil }); err != nil {
		return false
	}
	i.signed.Add(hash, keys)
	return true
}
