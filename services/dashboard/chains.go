package dashboard

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/cosmos/cosmos-sdk/types/query"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/internal/task"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// The most rows shown for one chain.
const (
	maxConnections = 100
	maxCredits     = 500
)

// maxReads is how many connections of one chain are read at once.
const maxReads = 32

type chainState struct {
	ID string `json:"id"`
	// Error says why the rest is missing or incomplete.
	Error       string        `json:"error,omitempty"`
	Height      int64         `json:"height"`
	BlockTime   time.Time     `json:"block_time"`
	Validators  int           `json:"validators"`
	Unbonding   time.Duration `json:"unbonding_ns"`
	Connections []connection  `json:"connections"`
	Credits     []credit      `json:"credits"`
	// Truncated is set when the chain has more connections or credits than are shown.
	Truncated bool `json:"truncated,omitempty"`
}

type connection struct {
	Peer           string        `json:"peer"`
	State          string        `json:"state"`
	Standby        bool          `json:"standby,omitempty"`
	Sent           uint64        `json:"sent"`
	OutLength      uint64        `json:"out_length"`
	InLength       uint64        `json:"in_length"`
	ClientStatus   string        `json:"client_status"`
	ExpiresAt      time.Time     `json:"expires_at"`
	TrustingPeriod time.Duration `json:"trusting_period_ns"`
	// Unsafe says why the client cannot be relied on, although it is active.
	Unsafe string `json:"unsafe,omitempty"`

	follows string // the id of the client's chain, which may not be the peer's name
}

// credit keeps amounts as text: they can be larger than JavaScript's numbers.
type credit struct {
	Peer      string `json:"peer"`
	Denom     string `json:"denom"`
	Available string `json:"available"`
	Unlimited bool   `json:"unlimited,omitempty"`
	In        string `json:"in"`
	Out       string `json:"out"`
	Escrow    string `json:"escrow"`
	Disputed  string `json:"disputed"`
}

func readChain(ctx context.Context, c *chain.Client) chainState {
	s := chainState{ID: c.ChainID(), Connections: []connection{}, Credits: []credit{}}
	// The small requests tell whether the node is there. The lists take as long as the link needs.
	err := s.readHead(ctx, c)
	var moreConnections, moreCredits bool
	if err == nil {
		err = task.Together(
			func() (err error) { moreConnections, err = s.readConnections(ctx, c); return err },
			func() (err error) { moreCredits, err = s.readCredits(ctx, c); return err },
			func() error { return s.readUnbonding(ctx, c) })
	}
	if s.Truncated = moreConnections || moreCredits; err != nil {
		s.Error = chain.Reason(err)
	}
	return s
}

func (s *chainState) readUnbonding(ctx context.Context, c *chain.Client) error {
	res, err := stakingtypes.NewQueryClient(c).Params(ctx, &stakingtypes.QueryParamsRequest{})
	if err == nil {
		s.Unbonding = res.Params.UnbondingTime
	}
	return err
}

func (s *chainState) readHead(ctx context.Context, c *chain.Client) error {
	ctx, cancel := context.WithTimeout(ctx, chainPatience)
	defer cancel()
	if err := c.Ping(ctx); err != nil {
		return err
	}
	head, err := c.RPC().Commit(ctx, nil)
	if err != nil {
		return err
	}
	if head.Header != nil && head.Commit != nil {
		s.Height, s.BlockTime, s.Validators = head.Height, head.Time, len(head.Commit.Signatures)
	}
	return nil
}

func (s *chainState) readConnections(ctx context.Context, c *chain.Client) (more bool, err error) {
	page, err := queuetypes.NewQueryClient(c).Connections(ctx, &queuetypes.QueryConnectionsRequest{Pagination: &query.PageRequest{Limit: maxConnections}})
	if err != nil {
		return false, err
	}
	rows := make([]connection, len(page.Connections))
	err = task.Overlap(len(rows), maxReads, func(i int) (err error) {
		rows[i], err = readConnection(ctx, c, &page.Connections[i])
		return err
	})
	s.Connections = slices.DeleteFunc(rows, func(row connection) bool { return row.Peer == "" })
	return len(page.Pagination.GetNextKey()) > 0, err
}

func readConnection(ctx context.Context, c *chain.Client, listed *queuetypes.Connection) (connection, error) {
	var (
		status *queuetypes.QueryStatusResponse
		client *ibctm.ClientState
	)
	err := task.Together(func() (err error) {
		status, err = queuetypes.NewQueryClient(c).Status(ctx, &queuetypes.QueryStatusRequest{ChainId: listed.ChainID})
		return err
	}, func() (err error) {
		client, err = c.ClientState(ctx, listed.ClientID)
		return err
	})
	if err != nil {
		return connection{}, err
	}
	return connection{
		Peer:           listed.ChainID,
		State:          strings.ToLower(strings.ReplaceAll(strings.TrimPrefix(status.Connection.State.String(), "CONNECTION_STATE_"), "_", " ")),
		Standby:        status.Connection.Standby,
		Sent:           status.Connection.OutNext - 1,
		OutLength:      status.OutLength,
		InLength:       status.InLength,
		ClientStatus:   strings.ToLower(status.ClientStatus),
		ExpiresAt:      status.ClientExpiresAt,
		TrustingPeriod: client.TrustingPeriod,
		follows:        client.ChainId,
	}, nil
}

func (s *chainState) readCredits(ctx context.Context, c *chain.Client) (more bool, err error) {
	page, err := credittypes.NewQueryClient(c).Accounts(ctx, &credittypes.QueryAccountsRequest{Pagination: &query.PageRequest{Limit: maxCredits}})
	if err != nil {
		return false, err
	}
	for _, row := range page.Credits {
		books := row.Account
		s.Credits = append(s.Credits, credit{
			Peer: books.ChainID, Denom: books.Denom, Available: row.Available.String(), Unlimited: row.Unlimited,
			In: books.TotalIn.String(), Out: books.TotalOut.String(), Escrow: books.Escrow.String(), Disputed: books.Disputed.String(),
		})
	}
	return len(page.Pagination.GetNextKey()) > 0, nil
}
