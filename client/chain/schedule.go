package chain

import (
	"context"
	"fmt"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	gaspricetypes "github.com/missive-zone/missive/x/gasprice/types"
)

// scheduleAge is how long a gas schedule is used before it is read again.
const scheduleAge = 30 * time.Second

type knownSchedule struct {
	gaspricetypes.Schedule
	read time.Time
}

// GasSchedule returns what the chain adds to the gas of each signature and message, for a
// program that works out its own gas limits. A chain of version 1 adds nothing. The answer is
// up to 30 seconds old, and is read again once a Signer's transaction has run out of gas.
func (c *Client) GasSchedule(ctx context.Context) (gaspricetypes.Schedule, error) {
	if known := c.schedule.Load(); known != nil && time.Since(known.read) < scheduleAge {
		return known.Schedule, nil
	}
	// From now on it is read ahead of need, so that no transaction waits for it.
	c.refreshing.Do(func() {
		c.spawn(func(ctx context.Context) {
			for pause(ctx, scheduleAge*2/3) == nil {
				_, _ = c.readSchedule(ctx) // a caller tries again, and hears why not
			}
		})
	})
	return c.readSchedule(ctx)
}

func (c *Client) readSchedule(ctx context.Context) (gaspricetypes.Schedule, error) {
	known := &knownSchedule{read: time.Now()}
	res, err := gaspricetypes.NewQueryClient(c).Schedule(AtHeight(ctx, 0), &gaspricetypes.QueryScheduleRequest{})
	switch {
	case err == nil:
		known.Schedule = res.Schedule
	case status.Code(err) != codes.Unimplemented && !strings.Contains(err.Error(), "unknown query path"):
		return known.Schedule, fmt.Errorf("read the chain's gas schedule: %w", err)
	}
	if err := known.Validate(); err != nil {
		return gaspricetypes.Schedule{}, err
	}
	c.schedule.Store(known)
	return known.Schedule, nil
}
