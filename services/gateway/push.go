package gateway

import (
	"context"
	"crypto/sha256"
	"fmt"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Push says who may follow all new messages.
type Push struct {
	Token string `toml:"token" comment:"The secret that a push server sends as \"authorization: Bearer TOKEN\". Without one the feeds are closed."`
}

func (p Push) validate() error {
	if token := strings.TrimSpace(p.Token); p.Token != "" && (len(token) < minTokenLength || !isVisible(token)) {
		return fmt.Errorf("push.token needs at least %d characters, all visible ASCII", minTokenLength)
	}
	return nil
}

func (p Push) authorize(ctx context.Context) error {
	if p.Token == "" {
		return status.Error(codes.PermissionDenied, "this gateway's push feeds are closed: its operator opens them by setting push.token")
	}
	token, err := bearer(ctx)
	if err == nil && sha256.Sum256([]byte(token)) != sha256.Sum256([]byte(strings.TrimSpace(p.Token))) {
		return status.Error(codes.Unauthenticated, "that is not this gateway's push token")
	}
	return err
}
