package e2e

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/testutil/livenet"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
)

func TestOutsideChainCountsAnothersVotes(t *testing.T) {
	livenet.Slow(t)
	t.Parallel()
	votesd := filepath.Join(t.TempDir(), "votesd")
	build := exec.CommandContext(t.Context(), "go", "build", "-trimpath", "-buildvcs=false", "-ldflags=-s -w", "-o", votesd, ".")
	build.Dir = "../../examples/votes"
	out, err := build.CombinedOutput()
	require.NoError(t, err, "%s", out)
	net := livenet.StartWith(t, votesd, "default")

	// Thirty accounts vote no, and ten of them then change their minds.
	alice, east := net.Signer("east-1", "alice"), net.Client("east-1")
	info, err := endpointtypes.NewQueryClient(east).Info(t.Context(), &endpointtypes.QueryInfoRequest{})
	require.NoError(t, err)
	hub, err := info.FindEID("hub-1")
	require.NoError(t, err)
	funds := sdk.NewCoins(sdk.NewInt64Coin("uwink", 10_000))
	var (
		voters  []*chain.Signer
		funding []sdk.Msg
		voting  errgroup.Group
	)
	for range 30 {
		voter := east.NewSigner(secp256k1.GenPrivKey())
		voters, funding = append(voters, voter), append(funding, &banktypes.MsgSend{FromAddress: alice.Address(), ToAddress: voter.Address(), Amount: funds})
	}
	_, err = alice.Send(t.Context(), funding...)
	require.NoError(t, err)
	for i, voter := range voters {
		var ballots []sdk.Msg
		for _, choice := range []string{"no", "yes"}[:1+i/20] {
			ballots = append(ballots, &endpointtypes.MsgSend{
				Sender: voter.Address(), DstEid: hub, Receiver: sdk.MustBech32ifyAddressBytes(chain.AddressPrefix, authtypes.NewModuleAddress("votes")),
				Message: []byte(choice), Options: options.ForGas(100_000), MaxFee: funds,
			})
		}
		voting.Go(func() error {
			_, err := voter.Send(t.Context(), ballots...)
			return err
		})
	}
	require.NoError(t, voting.Wait())

	_, err = networks.Exec(t.Context(), votesd, "tx", "vote", "hub-1", "maybe", "--from", "alice", "--home", net.Home("east-1"), "-y")
	require.ErrorContains(t, err, "a vote is yes or no")
	_, err = networks.Exec(t.Context(), votesd, "tx", "vote", "hub-1", "yes", "--from", "alice", "--home", net.Home("east-1"), "-y")
	require.NoError(t, err)
	for _, chainID := range []string{"hub-1", "east-1"} {
		livenet.Eventually(t, func(ctx context.Context) error {
			count, err := networks.Exec(ctx, votesd, "query", "count", "hub-1", "--home", net.Home(chainID), "-o", "json")
			if err == nil && !strings.Contains(count, `{"yes":11,"no":20}`) {
				return fmt.Errorf("%s has %s", chainID, count)
			}
			return err
		})
	}
}
