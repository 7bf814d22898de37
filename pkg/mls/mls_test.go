package mls_test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/hex"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/mls"
	"github.com/missive-zone/missive/testutil/payloads"
)

var (
	installation = payloads.Installation("phone")
	expiry       = time.Unix(2_000_000_000, 0)
	groupID      = bytes.Repeat([]byte{7}, 16)
)

func vector(content ...byte) []byte { return mls.AppendVector(nil, content) }

// public frames content, which starts at the content type, as a member's public message of epoch 9.
func public(content ...[]byte) []byte {
	head := slices.Concat([]byte{0, 1, 0, 1}, vector(groupID...), []byte{0, 0, 0, 0, 0, 0, 0, 9}, []byte{1, 0, 0, 0, 2}, vector())
	return slices.Concat(head, slices.Concat(content...), vector(1, 2), vector(3, 4))
}

func validMessages() map[string]struct {
	bytes []byte
	want  mls.ContentType
} {
	private := func(t mls.ContentType, size int) []byte {
		return mls.Message{GroupID: groupID, Epoch: 9, ContentType: t, SenderData: []byte{1}, Ciphertext: make([]byte, size)}.Frame()
	}
	add := slices.Concat([]byte{0, 1}, payloads.BareKeyPackage(installation, expiry))
	return map[string]struct {
		bytes []byte
		want  mls.ContentType
	}{
		"private application": {private(mls.Application, 63), mls.Application},
		"private proposal":    {private(mls.Proposal, 64), mls.Proposal},
		"private commit":      {private(mls.Commit, 1<<14), mls.Commit},
		"public application":  {public([]byte{1}, vector(5)), mls.Application},
		"public remove":       {public([]byte{2, 0, 3, 0, 0, 0, 1}), mls.Proposal},
		"public commit":       {public([]byte{3}, vector(slices.Concat([]byte{1}, add, []byte{2}, vector(8))...), []byte{0}, vector(6)), mls.Commit},
	}
}

func TestParseMessage(t *testing.T) {
	for name, c := range validMessages() {
		m, err := mls.ParseMessage(c.bytes)
		require.NoError(t, err, name)
		require.Equal(t, []any{groupID, uint64(9), c.want}, []any{m.GroupID, m.Epoch, m.ContentType}, name)

		for n := range min(len(c.bytes), 500) {
			_, err := mls.ParseMessage(c.bytes[:n])
			require.ErrorIs(t, err, mls.ErrMalformed, "%s cut to %d bytes", name, n)
		}
		_, err = mls.ParseMessage(append(c.bytes, 0))
		require.ErrorContains(t, err, "1 bytes follow its end", name)
	}
}

func TestParseMessageNamesTheFault(t *testing.T) {
	valid := validMessages()["private application"].bytes
	with := func(at int, b ...byte) []byte { return slices.Concat(valid[:at], b, valid[at+1:]) }
	for want, b := range map[string][]byte{
		"version 2":               with(1, 2),
		"wire format 3":           with(3, 3),
		"unknown content type 4":  with(29, 4),
		"shortest form":           with(4, 0x40, 16),
		"reserved prefix":         with(4, 0xc0),
		"unknown proposal type 9": public([]byte{2, 0, 9}),
	} {
		_, err := mls.ParseMessage(b)
		require.ErrorIs(t, err, mls.ErrMalformed)
		require.ErrorContains(t, err, want)
	}
}

func requireEveryByteMatters(t *testing.T, keyPackage []byte) {
	t.Helper()
	for i := range keyPackage {
		changed := slices.Clone(keyPackage)
		changed[i] ^= 1
		_, err := mls.VerifyKeyPackage(changed)
		require.Error(t, err, "byte %d", i)
	}
}

func TestKeyPackageNeedsBothSignatures(t *testing.T) {
	valid := payloads.BareKeyPackage(installation, expiry)
	p, err := mls.VerifyKeyPackage(valid)
	require.NoError(t, err)
	require.Equal(t, installation.Public(), p.InstallationKey)
	requireEveryByteMatters(t, valid)

	// Each case edits the package and renews the outer signature, so that only the rule can refuse it.
	const initKey, encryptionKey, signatureSize, extensionsSize = 5, 38, 66, 4
	for want, edit := range map[string]func(b []byte){
		"on the leaf node":           func(b []byte) { b[len(b)-extensionsSize-1] ^= 1 },
		"cipher suite 2":             func(b []byte) { b[3] = 2 },
		"also its encryption key":    func(b []byte) { copy(b[initKey:], b[encryptionKey:encryptionKey+32]) },
		"not among its capabilities": func(b []byte) { b[len(b)-2] = 11 },
		"names no inbox":             func(b []byte) { b[bytes.Index(b, []byte(p.InboxID))] = 'z' },
	} {
		content := slices.Clone(valid[:len(valid)-signatureSize])
		edit(content)
		_, err := mls.VerifyKeyPackage(mls.AppendVector(content, ed25519.Sign(installation, mls.SignContent("KeyPackageTBS", content))))
		require.ErrorContains(t, err, want)
	}
}

func TestKeyPackageLifetime(t *testing.T) {
	p := mls.KeyPackage{NotBefore: 100, NotAfter: 200}
	for at, valid := range map[int64]bool{-5: false, 99: false, 100: true, 200: true, 201: false} {
		require.Equal(t, valid, p.CheckLifetime(time.Unix(at, 0), 0) == nil, at)
	}
	require.NoError(t, p.CheckLifetime(time.Unix(210, 0), 10*time.Second))
	require.ErrorIs(t, p.CheckLifetime(time.Unix(211, 0), 10*time.Second), mls.ErrLifetime)
}

func TestRecordedSDKBytes(t *testing.T) {
	dir := os.Getenv("MISSIVE_VECTORS")
	if dir == "" {
		t.Skip("MISSIVE_VECTORS is not set, so there are no recorded bytes to check")
	}
	var recorded struct {
		KeyPackages []struct {
			Hex, InstallationKey, InboxID string
			NotBefore, NotAfter           uint64
		}
		GroupMessages []struct {
			Hex, GroupID string
			Epoch        uint64
			ContentType  mls.ContentType
		}
	}
	require.NoError(t, json.Unmarshal(payloads.Must(os.ReadFile(filepath.Join(dir, "xmtp.json"))), &recorded))
	require.NotEmpty(t, recorded.KeyPackages)
	require.NotEmpty(t, recorded.GroupMessages)
	unhex := func(s string) []byte { return payloads.Must(hex.DecodeString(s)) }
	for _, v := range recorded.KeyPackages {
		p, err := mls.VerifyKeyPackage(unhex(v.Hex))
		require.NoError(t, err)
		require.Equal(t, mls.KeyPackage{InstallationKey: unhex(v.InstallationKey), InboxID: v.InboxID, NotBefore: v.NotBefore, NotAfter: v.NotAfter}, p)
		requireEveryByteMatters(t, unhex(v.Hex))
	}
	for _, v := range recorded.GroupMessages {
		m, err := mls.ParseMessage(unhex(v.Hex))
		require.NoError(t, err)
		require.Equal(t, []any{unhex(v.GroupID), v.Epoch, v.ContentType}, []any{m.GroupID, m.Epoch, m.ContentType})
		require.Equal(t, unhex(v.Hex), m.Frame())
	}
}

func FuzzParseMessage(f *testing.F) {
	for _, c := range validMessages() {
		f.Add(c.bytes)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if m, err := mls.ParseMessage(b); err == nil {
			again, err := mls.ParseMessage(m.Frame())
			require.NoError(t, err)
			require.Equal(t, m.Frame(), again.Frame())
		}
	})
}

func FuzzVerifyKeyPackage(f *testing.F) {
	f.Add(payloads.BareKeyPackage(installation, expiry))
	f.Fuzz(func(t *testing.T, b []byte) {
		if p, err := mls.VerifyKeyPackage(b); err == nil {
			require.Len(t, p.InstallationKey, ed25519.PublicKeySize)
			require.Len(t, p.InboxID, 64)
		}
	})
}
