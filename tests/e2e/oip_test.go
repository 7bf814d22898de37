package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/testutil/livenet"
	oiptypes "github.com/missive-zone/missive/x/oip/types"
)

const oipTopology = `
version = 1
accounts = ["alice", "bob", "admin"]
chain = [{ id = "hub-1", denom = "umsv" }, { id = "east-1", denom = "uwink" }, { id = "west-1", denom = "ublink" }]
relay = { relayers = 1, connection = [{ zone = "east-1", hub = "hub-1" }, { zone = "west-1", hub = "hub-1" }] }
oip = { enabled = true }
`

func oipFile(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "message.json")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// oipBackdated keeps a test from failing when block time lags the clock of a busy machine.
func oipBackdated(t *testing.T, text string) string {
	m, err := oip.Parse([]byte(text))
	require.NoError(t, err)
	m.Header.Timestamp, m.Header.Routing.TTLSeconds = oip.NewTimestamp(time.Now().Add(-5*time.Minute)), 3600
	data, err := oip.Indent(m)
	require.NoError(t, err)
	return oipFile(t, string(data))
}

func TestOIPValidateReadsOrdinaryFilesAndNamesTheField(t *testing.T) {
	clean := livenet.Run(t, "oip", "template", "HEARTBEAT")
	windows, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(clean, "\n", "\r\n"))
	require.NoError(t, err)
	for _, text := range []string{"\ufeff" + clean, windows} {
		require.Contains(t, livenet.Run(t, "oip", "validate", oipFile(t, text)), "valid HEARTBEAT")
	}
	_, err = livenet.Try(t, "oip", "validate", oipFile(t, strings.Replace(clean, "HEALTHY", "FINE", 1)))
	require.ErrorContains(t, err, "payload.nodeStatus")
}

func TestOIPOnLiveChains(t *testing.T) {
	n := livenet.Start(t, oipTopology)
	chains := []string{"hub-1", "east-1", "west-1"}
	sign := func(t *testing.T, file, node string) string {
		return oipFile(t, livenet.Run(t, "oip", "sign", file, "--key", networks.OIPKeyFile(n.Dir, node)))
	}
	submit := func(t *testing.T, file string, flags ...string) (string, error) {
		return livenet.Try(t, append([]string{"tx", "oip", "submit", file, "--from", "alice", "--home", n.Home("east-1"), "-y"}, flags...)...)
	}
	// freeze has east-1 coordinate, so that west-1 is reached through the hub.
	freeze := func(t *testing.T, flags ...string) (file, id string) {
		text := livenet.Run(t, append([]string{"oip", "template", "REGULATORY_ACTION", "--chain", "east-1", "--targets", strings.Join(chains, ",")}, flags...)...)
		m, err := oip.Parse([]byte(text))
		require.NoError(t, err)
		return oipBackdated(t, text), m.Header.MessageID
	}
	awaitRound := func(t *testing.T, id string, want func(*oiptypes.Round) bool) {
		livenet.Eventually(t, func(ctx context.Context) error {
			found, err := oiptypes.NewQueryClient(n.Client("east-1")).Round(ctx, &oiptypes.QueryRoundRequest{MessageId: id})
			if err == nil && !want(found.Round) {
				err = fmt.Errorf("the round is %v", found.Round)
			}
			return err
		})
	}
	requireState := func(t *testing.T, want oip.LockState, chains ...string) {
		for _, chainID := range chains {
			found, err := oiptypes.NewQueryClient(n.Client(chainID)).Asset(t.Context(), &oiptypes.QueryAssetRequest{AssetId: networks.OIPAsset})
			require.NoError(t, err)
			require.Equal(t, want, found.Asset.State, chainID)
		}
	}

	t.Run("ABORT undoes it everywhere while a participant is stopped", func(t *testing.T) {
		n.Terminate("west-1/0")
		file, id := freeze(t, "--fallback", "ABORT", "--timeout", "2")
		_, err := submit(t, sign(t, file, networks.OIPRegulator))
		require.NoError(t, err)
		awaitRound(t, id, func(r *oiptypes.Round) bool { return r.State == oiptypes.RoundRollingBack && r.Leg("hub-1").Done })
		requireState(t, oip.Available, "hub-1", "east-1")

		n.Restart("west-1/0")
		awaitRound(t, id, func(r *oiptypes.Round) bool { return r.State == oiptypes.RoundAborted })
		requireState(t, oip.Available, chains...)
		var queue struct {
			Letters []struct{ Error string } `json:"dead_letters"`
		}
		n.Query("east-1", &queue, "oip", "dead-letters")
		require.Equal(t, "DELIVERY_TIMEOUT", queue.Letters[0].Error)
	})

	t.Run("RETRY completes it when the participant returns", func(t *testing.T) {
		n.Kill("west-1/0")
		file, id := freeze(t, "--fallback", "RETRY", "--timeout", "1", "--signers", "regulator,deputy")
		signed := oipFile(t, livenet.Run(t, "oip", "aggregate", sign(t, file, networks.OIPRegulator), sign(t, file, networks.OIPDeputy)))
		_, err := submit(t, signed)
		require.NoError(t, err)
		awaitRound(t, id, func(r *oiptypes.Round) bool { return r.Leg("west-1").Attempts > 1 && r.Leg("hub-1").Done })
		requireState(t, oip.Available, "hub-1", "east-1")

		n.Restart("west-1/0")
		output, err := submit(t, signed, "--wait") // a repeat, which only follows the round
		require.NoError(t, err)
		require.Contains(t, output, `"COMPLETED"`)
		requireState(t, oip.Restricted, chains...)
		_, err = livenet.Try(t, "tx", "bank", "send", "alice", n.Address("bob"), "1"+networks.OIPDenom, "--home", n.Home("west-1"), "-y")
		require.ErrorContains(t, err, "TRANSFER_STOPPED")
	})

	t.Run("the documented examples run", func(t *testing.T) {
		page, err := os.ReadFile("../../docs/oip.md")
		require.NoError(t, err)
		for _, block := range regexp.MustCompile("(?s)```json\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
			var m oip.Message
			require.NoError(t, json.Unmarshal([]byte(block[1]), &m))
			signed := sign(t, oipBackdated(t, block[1]), m.Header.SourceNodeID)
			if m.Header.MessageType == oip.TypeQuery {
				require.Contains(t, livenet.Run(t, "query", "oip", "dry-run", signed, "--home", n.Home("hub-1")), `"RESTRICTED"`)
			} else {
				livenet.Run(t, "tx", "oip", "submit", signed, "--from", "alice", "--home", n.Home("hub-1"), "-y", "--wait")
			}
		}
	})
}
