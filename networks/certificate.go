package networks

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/missive-zone/missive/services/service"
)

const (
	// certificateLife is the longest that every browser accepts.
	certificateLife = 397 * 24 * time.Hour
	// renewBefore is the least that a certificate has left when a network starts.
	renewBefore = 30 * 24 * time.Hour
)

// certificate names the files of a certificate for this machine's loopback addresses.
type certificate struct{ authority, cert, key string }

// loopbackCertificate returns the certificate in dir, and makes one if there is
// none that lasts. Its authority signs nothing else: that key is never saved,
// so trusting the authority lets nobody pose as another site.
func loopbackCertificate(dir string, now time.Time) (certificate, error) {
	c := certificate{filepath.Join(dir, "ca.pem"), filepath.Join(dir, "gateway.pem"), filepath.Join(dir, "gateway.key")}
	if c.lasts(now.Add(renewBefore)) {
		return c, nil
	}
	authority := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "Missive local network " + rand.Text()[:8]},
		NotBefore: now.Add(-time.Hour), NotAfter: now.Add(certificateLife - time.Hour),
		IsCA: true, BasicConstraintsValid: true, MaxPathLenZero: true, KeyUsage: x509.KeyUsageCertSign,
	}
	authority, authorityKey, err := issue(authority, nil, nil)
	if err != nil {
		return c, err
	}
	leaf, key, err := issue(&x509.Certificate{
		Subject:   pkix.Name{CommonName: "localhost"},
		NotBefore: authority.NotBefore, NotAfter: authority.NotAfter,
		DNSNames: []string{"localhost"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		BasicConstraintsValid: true, KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}, authority, authorityKey)
	if err != nil {
		return c, err
	}
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return c, err
	}
	for file, block := range map[string]pem.Block{
		c.authority: {Type: "CERTIFICATE", Bytes: authority.Raw},
		c.cert:      {Type: "CERTIFICATE", Bytes: leaf.Raw},
		c.key:       {Type: "PRIVATE KEY", Bytes: secret},
	} {
		mode := os.FileMode(0o644)
		if file == c.key {
			mode = 0o600
		}
		if err := service.WriteFile(file, pem.EncodeToMemory(&block), mode); err != nil {
			return c, err
		}
	}
	return c, nil
}

// issue makes a key and its certificate, which without a parent signs itself.
func issue(template, parent *x509.Certificate, parentKey *ecdsa.PrivateKey) (*x509.Certificate, *ecdsa.PrivateKey, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	if parent == nil {
		parent, parentKey = template, key
	}
	der, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), parentKey)
	if err != nil {
		return nil, nil, err
	}
	cert, err := x509.ParseCertificate(der)
	return cert, key, err
}

// lasts reports whether the three files belong together, and are still valid at a time.
func (c certificate) lasts(until time.Time) bool {
	pair, err := tls.LoadX509KeyPair(c.cert, c.key)
	if err != nil {
		return false
	}
	roots := x509.NewCertPool()
	if authority, err := os.ReadFile(c.authority); err != nil || !roots.AppendCertsFromPEM(authority) {
		return false
	}
	_, err = pair.Leaf.Verify(x509.VerifyOptions{Roots: roots, DNSName: "localhost", CurrentTime: until})
	return err == nil
}
