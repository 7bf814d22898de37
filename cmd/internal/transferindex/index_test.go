package transferindex

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"cosmossdk.io/log"
	storetypes "cosmossdk.io/store/types"
	abci "github.com/cometbft/cometbft/abci/types"
	dbm "github.com/cosmos/cosmos-db"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/transfers"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

const memo = `"é" <\>`

var alice, bob = testchain.Alice.String(), testchain.Bob.String()

type block struct {
	abci.RequestFinalizeBlock
	results abci.ResponseFinalizeBlock
}

// history is all the blocks of a chain, from the first.
type history []block

func (h *history) ListenFinalizeBlock(_ context.Context, request abci.RequestFinalizeBlock, results abci.ResponseFinalizeBlock) error {
	*h = append(*h, block{request, results})
	return nil
}

func (*history) ListenCommit(context.Context, abci.ResponseCommit, []*storetypes.StoreKVPair) error {
	return nil
}

// trade has alice, on east-1, pay and be paid. Her last transfer is given up in a block hook.
func trade(t *testing.T) (blocks history) {
	network := testchain.NewNetwork()
	hub, err := network.NewChain(testchain.Config{ID: "hub-1"})
	require.NoError(t, err)
	east, err := network.NewChain(testchain.Config{ID: "east-1", Denom: "uwink", Setup: func(a *app.App) {
		a.SetStreamingManager(storetypes.StreamingManager{ABCIListeners: []storetypes.ABCIListener{&blocks}})
	}})
	require.NoError(t, err)
	links, err := testrelay.Star(hub, east)
	require.NoError(t, err)
	send := func(to, recipient string, amount int64) *credittypes.MsgSend {
		return &credittypes.MsgSend{Sender: alice, Destination: to, Recipient: recipient, Amount: east.Coin(amount), Memo: memo}
	}
	deliver := func(chain *testchain.Chain, signer testchain.Account, msgs ...sdk.Msg) {
		_, err := chain.Deliver(signer, msgs...)
		require.NoError(t, err)
	}

	deliver(east, testchain.Alice, send("hub-1", alice, 30), send("nowhere-1", bob, 7))
	_, err = east.Deliver(testchain.Alice, send("hub-1", bob, 1), send("hub-1", bob, 0))
	require.Error(t, err)
	require.NoError(t, testrelay.Drain(links...))
	network.Advance(time.Hour)
	deliver(hub, testchain.Alice, send("east-1", alice, 4), send("east-1", bob, 5))
	require.NoError(t, testrelay.Drain(links...))
	deliver(east, testchain.Alice, send("hub-1", bob, 9))
	deliver(east, testchain.Admin, &queuetypes.MsgShutdown{Authority: testchain.Admin.String(), ChainID: "hub-1"})
	require.EqualValues(t, 1, blocks[0].Height)
	return blocks
}

var story = []string{
	"SENT east-1/hub-1/1 30uwink", "SENT east-1/hub-1/2 7uwink", "DELIVERED east-1/hub-1/1 30uwink", "REFUNDED east-1/hub-1/2 7uwink",
	"RECEIVED hub-1/east-1/1 4uwink", "SENT east-1/hub-1/3 9uwink", "DISPUTED east-1/hub-1/3 9uwink",
}

// node opens its index anew for each run of blocks, as after a restart.
type node struct {
	*testing.T
	*Index
	db     dbm.DB
	height int64
}

func newNode(t *testing.T) *node { return &node{T: t, db: dbm.NewMemDB()} }

func (n *node) run(config Config, blocks history) *node {
	var err error
	n.Index, err = Open(n.db, log.NewNopLogger(), "east-1", config)
	require.NoError(n, err)
	for i := range blocks {
		require.NoError(n, n.Add(&blocks[i].RequestFinalizeBlock, &blocks[i].results))
		n.height = blocks[i].Height
	}
	return n
}

func (n *node) ctx() context.Context {
	return sdk.Context{}.WithContext(n.Context()).WithBlockHeight(n.height)
}

func (n *node) page(address, after string, limit uint32) *transfers.QueryTransfersResponse {
	n.Helper()
	page, err := n.Transfers(n.ctx(), &transfers.QueryTransfersRequest{Address: address, After: after, Limit: limit})
	require.NoError(n, err)
	return page
}

func (n *node) refuses(want codes.Code, after string) {
	n.Helper()
	_, err := n.Transfers(n.ctx(), &transfers.QueryTransfersRequest{Address: alice, After: after})
	require.Equal(n, want, status.Code(err), "after %q: %v", after, err)
}

func (n *node) state(id string) transfers.State {
	n.Helper()
	found, err := n.Transfer(n.ctx(), &transfers.QueryTransferRequest{Id: id})
	require.NoError(n, err)
	return found.State
}

func (n *node) keys() (count int) {
	it, err := n.db.Iterator(nil, nil)
	require.NoError(n, err)
	defer it.Close()
	for ; it.Valid(); it.Next() {
		count++
	}
	return count
}

func told(page *transfers.QueryTransfersResponse) (lines []string) {
	for _, r := range page.Transfers {
		lines = append(lines, fmt.Sprint(strings.TrimPrefix(r.State.String(), "STATE_"), " ", r.Id, " ", r.Amount))
	}
	return lines
}

func TestTheIndex(t *testing.T) {
	blocks, on := trade(t), Config{Enable: true}
	full := newNode(t).run(on, blocks)
	all := full.page(alice, "", 0)
	// upTo returns the blocks up to that of a line of the story.
	upTo := func(line int) history { return blocks[:all.Transfers[line].Height] }

	t.Run("lists each step once, for its own party", func(t *testing.T) {
		require.Equal(t, story, told(all))
		require.Equal(t, []string{"RECEIVED hub-1/east-1/2 5uwink"}, told(full.page(strings.ToUpper(bob), "", 0)))
		refund := all.Transfers[3]
		require.Equal(t, []any{memo, "nowhere-1", alice, bob, "hub-1", "queue", queuetypes.ErrNoRoute.ABCICode()},
			[]any{refund.Memo, refund.DestinationChain, refund.Sender, refund.Recipient, refund.FailedAt, refund.Codespace, refund.Code})
		require.Len(t, refund.TxHash, 64)
		require.Empty(t, all.Transfers[6].TxHash)
		for id, want := range map[string]transfers.State{
			"east-1/hub-1/1": transfers.StateDelivered, " east-1/hub-1/2": transfers.StateRefunded, "east-1/hub-1/3": transfers.StateDisputed,
			"hub-1/east-1/1": transfers.StateReceived, "east-1/hub-1/10": transfers.StateUnknown, "0x" + strings.Repeat("A", 64): transfers.StateUnknown,
		} {
			require.Equal(t, want, full.state(id), id)
		}
	})

	t.Run("resumes from any cursor on another node, as that grows", func(t *testing.T) {
		n := newNode(t)
		var (
			read   []string
			cursor string
		)
		for i := range blocks {
			n.run(on, blocks[i:i+1])
			for more := true; more; {
				page := n.page(alice, cursor, 1)
				read, cursor, more = append(read, told(page)...), page.Cursor, page.More
			}
		}
		require.Equal(t, story, read)
		for i, record := range all.Transfers {
			require.True(t, slices.Equal(story[i+1:], told(n.page(alice, record.Cursor, 0))), "after %s", story[i])
		}
		require.Equal(t, cursor, n.page(alice, transfers.AfterNow, 0).Cursor)
	})

	t.Run("shows no more than the state does", func(t *testing.T) {
		n := newNode(t).run(on, blocks)
		n.height = all.Transfers[0].Height
		require.Equal(t, story[:2], told(n.page(alice, "", 0)))
		require.Equal(t, transfers.StateSent, n.state("east-1/hub-1/2"))
		n.refuses(codes.Unavailable, all.Cursor)
	})

	t.Run("runs blocks again after a rollback, and forgets the dropped ones", func(t *testing.T) {
		n := newNode(t).run(on, blocks).run(on, blocks[len(upTo(2))-1:])
		require.Equal(t, all, n.page(alice, "", 0))
		other := history{{RequestFinalizeBlock: blocks[len(blocks)-1].RequestFinalizeBlock}}
		require.Equal(t, story[:6], told(n.run(on, other).page(alice, "", 0)))
		require.Equal(t, transfers.StateSent, n.state("east-1/hub-1/3"))
	})

	sent, settled := len(upTo(0)), len(upTo(3))
	for cause, n := range map[string]*node{
		"a snapshot":    newNode(t).run(on, blocks[:sent]).run(on, blocks[settled:]),
		"the index off": newNode(t).run(on, blocks[:sent]).run(Config{}, blocks[sent:settled]).run(on, blocks[settled:]),
		"its retention": newNode(t).run(Config{Enable: true, Retention: 30 * time.Minute}, blocks),
	} {
		t.Run("leaves no silent gap after "+cause, func(t *testing.T) {
			n.T = t
			n.refuses(codes.FailedPrecondition, "")
			n.refuses(codes.FailedPrecondition, all.Transfers[1].Cursor)
			require.Equal(t, transfers.StateUnknown, n.state("east-1/hub-1/2"))
			require.Equal(t, story[4:], told(n.page(alice, transfers.AfterOldest, 0)))
			require.Equal(t, story[4:], told(n.page(alice, n.cursor(position{height: int64(settled + 1)}), 0)))
			require.Equal(t, 1+3*4, n.keys(), "the older records are gone")
		})
	}

	t.Run("knows nothing while it is off or behind the state", func(t *testing.T) {
		off, behind := newNode(t).run(on, blocks).run(Config{}, nil), newNode(t).run(on, upTo(0))
		behind.height = full.height
		for _, n := range []*node{off, behind} {
			n.refuses(codes.FailedPrecondition, all.Transfers[1].Cursor)
			require.Equal(t, transfers.StateUnknown, n.state("east-1/hub-1/1"))
		}
	})

	t.Run("refuses what is no cursor of this chain", func(*testing.T) {
		for _, after := range []string{"7", "east-1:0:0", "east-1:-1:0", "east-1:1:99999999999", "east-2:1:0"} {
			full.refuses(codes.InvalidArgument, after)
		}
	})
}

func FuzzQueries(f *testing.F) {
	f.Add("east-1:3:0")
	f.Add("east-1/hub-1/1")
	f.Fuzz(func(t *testing.T, text string) {
		n := newNode(t).run(Config{Enable: true}, history{{RequestFinalizeBlock: abci.RequestFinalizeBlock{Height: 5}}})
		if page, err := n.Transfers(n.ctx(), &transfers.QueryTransfersRequest{Address: alice, After: text}); err == nil {
			require.Equal(t, "east-1:6:0", page.Cursor)
		}
		if found, err := n.Transfer(n.ctx(), &transfers.QueryTransferRequest{Id: text}); err == nil {
			require.Equal(t, transfers.StateUnknown, found.State)
		}
	})
}
