package node

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/golang-jwt/jwt/v5"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/follower"
)

// Nodes prove who they are with a JWT (XIP-49 §3.2.5). A token shows what
// clients may not see yet, lifts the rate limit, and buys a share of memory that
// other callers cannot use up.
const (
	// tokenHeader is the XIP's name for the token, and nodeTokenHeader is xmtpd's.
	tokenHeader     = "authorization"
	nodeTokenHeader = "node-authorization"

	tokenAlgorithm = "ES256K"
	tokenLife      = time.Hour
	tokenLead      = time.Minute
)

func init() {
	jwt.RegisterSigningMethod(tokenAlgorithm, func() jwt.SigningMethod { return nodeSignature{} })
}

// nodeSignature is XMTP's ES256K: recoverable, over Keccak-256, and labelled so
// that it can pass for no other signature of the node.
type nodeSignature struct{}

func tokenDigest(text string) common.Hash { return crypto.Keccak256Hash([]byte("jwt|" + text)) }

func (nodeSignature) Alg() string { return tokenAlgorithm }

func (nodeSignature) Sign(text string, key any) ([]byte, error) {
	secret, ok := key.(*ecdsa.PrivateKey)
	if !ok {
		return nil, jwt.ErrInvalidKeyType
	}
	return crypto.Sign(tokenDigest(text).Bytes(), secret)
}

func (nodeSignature) Verify(text string, signature []byte, key any) error {
	registered, _ := key.([]byte)
	signer, err := envelope.RecoverKey(tokenDigest(text), signature)
	if err == nil && !bytes.Equal(signer, registered) {
		return errors.New("it is not by the subject's registered key")
	}
	return err
}

func newToken(key *ecdsa.PrivateKey, from, to uint32, now time.Time) (string, error) {
	return jwt.NewWithClaims(nodeSignature{}, jwt.RegisteredClaims{
		Subject:   fmt.Sprint(from),
		Audience:  jwt.ClaimStrings{fmt.Sprint(to)},
		IssuedAt:  jwt.NewNumericDate(now),
		ExpiresAt: jwt.NewNumericDate(now.Add(tokenLife)),
	}).SignedString(key)
}

// tokens makes the node's tokens, and checks those of its callers.
type tokens struct{ *self }

// prove adds a token for a peer.
func (t tokens) prove(ctx context.Context, to uint32) (context.Context, error) {
	token, err := newToken(t.key, t.id, to, t.wallClock())
	return metadata.AppendToOutgoingContext(ctx, tokenHeader, "Bearer "+token), err
}

// authenticate returns the enabled node that a call comes from, or 0 if it has no token.
func (t tokens) authenticate(ctx context.Context) (uint32, error) {
	for _, header := range [...]string{tokenHeader, nodeTokenHeader} {
		values := metadata.ValueFromIncomingContext(ctx, header)
		if len(values) == 0 {
			continue
		}
		token := strings.TrimPrefix(values[0], "Bearer ")
		// An app may send its gateway's token to nodes too.
		if header == tokenHeader && !isNodeToken(token) {
			continue
		}
		caller, err := checkToken(token, t.id, t.directory.All(), t.wallClock())
		if err != nil {
			return 0, status.Errorf(codes.Unauthenticated, "the node token was refused: %.300v", err)
		}
		return caller, nil
	}
	return 0, nil
}

func isNodeToken(token string) bool {
	parsed, _, _ := jwt.NewParser().ParseUnverified(token, &jwt.RegisteredClaims{})
	return parsed != nil && parsed.Header["alg"] == tokenAlgorithm
}

var errStaleToken = errors.New("it was not issued within the last hour")

// checkToken returns the node that made a token.
func checkToken(token string, self uint32, members []follower.Member, now time.Time) (uint32, error) {
	var caller follower.Member
	var claims jwt.RegisteredClaims
	_, err := jwt.ParseWithClaims(token, &claims, func(*jwt.Token) (any, error) {
		id, err := strconv.ParseUint(claims.Subject, 10, 32)
		caller, _ = follower.Find(members, uint32(id))
		if err != nil || !caller.Enabled {
			return nil, fmt.Errorf("its subject %.20q is not an enabled node", claims.Subject)
		}
		return caller.PublicKey, nil
	}, jwt.WithValidMethods([]string{tokenAlgorithm}), jwt.WithAudience(fmt.Sprint(self)),
		jwt.WithIssuedAt(), jwt.WithLeeway(tokenLead), jwt.WithTimeFunc(func() time.Time { return now }))
	if err == nil && (claims.IssuedAt == nil || now.Sub(claims.IssuedAt.Time) > tokenLife) {
		err = errStaleToken
	}
	if claims.IssuedAt != nil && (errors.Is(err, errStaleToken) || errors.Is(err, jwt.ErrTokenExpired) || errors.Is(err, jwt.ErrTokenUsedBeforeIssued)) {
		return 0, fmt.Errorf("a clock fault: the clocks of nodes %d and %d differ by %s: %w", caller.ID, self, now.Sub(claims.IssuedAt.Time).Abs().Round(time.Second), err)
	}
	return caller.ID, err
}
