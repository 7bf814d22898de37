package cmd

import (
	"bytes"
	"encoding/json"
	"errors"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/cosmos/cosmos-sdk/crypto/ledger"
	"github.com/stretchr/testify/require"
)

func noLedger() (ledger.SECP256K1, error) { return nil, errors.New("no device is plugged in") }

// useLedger also keeps a test from a real device.
func useLedger(t *testing.T, discover func() (ledger.SECP256K1, error)) {
	ledger.SetDiscoverLedger(discover)
	t.Cleanup(func() { ledger.SetDiscoverLedger(noLedger) })
}

// mockLedger is the program in testdata/mockledger.
type mockLedger string

func (m mockLedger) call(path []uint32, message []byte, mode byte) ([]byte, error) {
	request, err := json.Marshal(map[string]any{"Path": path, "Message": message, "Mode": mode})
	if err != nil {
		return nil, err
	}
	device := exec.Command(string(m))
	device.Stdin = bytes.NewReader(request)
	return device.Output()
}

func (mockLedger) Close() error { return nil }

func (m mockLedger) GetPublicKeySECP256K1(path []uint32) ([]byte, error) { return m.call(path, nil, 0) }

func (m mockLedger) GetAddressPubKeySECP256K1(path []uint32, _ string) ([]byte, string, error) {
	key, err := m.GetPublicKeySECP256K1(path)
	return key, "", err
}

func (m mockLedger) SignSECP256K1(path []uint32, message []byte, mode byte) ([]byte, error) {
	if mode != 0 || !json.Valid(message) {
		return nil, errors.New("a real device shows only amino JSON")
	}
	return m.call(path, message, mode)
}

func testLedger(h *home) {
	t, program := h.t, filepath.Join(h.t.TempDir(), "mockledger")
	output, err := exec.Command("go", "build", "-ldflags=-s -w", "-tags=ledger,test_ledger_mock", "-o", program, "./testdata/mockledger").CombinedOutput()
	require.NoError(t, err, "%s", output)
	useLedger(t, func() (ledger.SECP256K1, error) { return mockLedger(program), nil })

	h.do("keys add cold --ledger")
	h.do("tx bank send alice cold 20000000umsv -y")
	h.do("tx bank send cold alice 1umsv -y")
	h.do("tx roles pause credit --from cold --proposal -y")
	unsigned := h.file("unsigned.json", h.do("tx bank send cold alice 2umsv --generate-only"))
	h.do("tx broadcast " + h.file("signed.json", h.do("tx sign --from cold "+unsigned)))
	require.Contains(t, h.do("query bank balances cold"), `"9999997"`)

	useLedger(t, noLedger)
	h.denies("no device is plugged in", "tx bank send cold alice 1umsv -y")
}
