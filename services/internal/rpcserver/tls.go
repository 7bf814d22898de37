package rpcserver

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/missive-zone/missive/pkg/textfile"
)

// The versions of HTTP, as a TLS handshake names them.
const protocolHTTP1, protocolHTTP2 = "http/1.1", "h2"

// handshakeRecord is the first byte that a TLS client sends.
const handshakeRecord = 0x16

type connKey struct{}

// noteProtocols tells a connection whether its client could also speak HTTP/1.1.
func noteProtocols(hello *tls.ClientHelloInfo) (*tls.Config, error) {
	hello.Context().Value(connKey{}).(*conn).versatile = slices.Contains(hello.SupportedProtos, protocolHTTP1)
	return nil, nil
}

// Secure reports whether a handler's call reached this server over TLS.
func Secure(ctx context.Context) bool {
	c := callOf(ctx)
	return c != nil && c.conn.session != nil
}

// LoadTLS returns the settings for a PEM certificate chain and key, or nil if
// both paths are empty. A renewed certificate is picked up without a restart.
func LoadTLS(certFile, keyFile string) (*tls.Config, error) {
	if certFile == "" && keyFile == "" {
		return nil, nil
	}
	if certFile == "" || keyFile == "" {
		return nil, errors.New("TLS needs both a certificate file and a key file")
	}
	pair := &keyPair{certFile: certFile, keyFile: keyFile}
	if _, err := pair.get(nil); err != nil {
		return nil, fmt.Errorf("load the TLS certificate: %w", err)
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, NextProtos: []string{protocolHTTP2, protocolHTTP1}, GetCertificate: pair.get}, nil
}

type keyPair struct {
	certFile, keyFile string

	mu       sync.Mutex
	current  *tls.Certificate
	modified time.Time
}

func (p *keyPair) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	// A renewal replaces two files, so a failed reload keeps the pair that worked.
	if err := p.reload(); err != nil && p.current == nil {
		return nil, err
	}
	return p.current, nil
}

func (p *keyPair) reload() error {
	info, err := os.Stat(p.certFile)
	if err != nil || info.ModTime().Equal(p.modified) {
		return err
	}
	cert, err := textfile.Read(p.certFile)
	if err != nil {
		return err
	}
	key, err := textfile.Read(p.keyFile)
	if err != nil {
		return err
	}
	loaded, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return fmt.Errorf("%s with %s: %w", p.certFile, p.keyFile, err)
	}
	p.current, p.modified = &loaded, info.ModTime()
	return nil
}
