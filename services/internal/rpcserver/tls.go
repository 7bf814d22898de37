package rpcserver

import (
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/missive-zone/missive/pkg/textfile"
)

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
	return &tls.Config{MinVersion: tls.VersionTLS12, NextProtos: []string{"http/1.1", "h2"}, GetCertificate: pair.get}, nil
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
