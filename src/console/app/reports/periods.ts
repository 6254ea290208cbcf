export const PERIODS = { '1mo': 'month', '1w': 'week', '1d': 'day', '3mo': 'quarter', '12mo': 'year' };
